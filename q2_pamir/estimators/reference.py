"""The part of their docstring that both estimators share."""

from dataclasses import fields
from textwrap import fill

from ..study.options import Options

_INDENT = " " * 8
_OPTIONS = "\n".join(
    f"    {option.name} : {option.metadata['allowed']}, default {option.default!r}\n"
    + fill(
        option.metadata["text"], 79, initial_indent=_INDENT, subsequent_indent=_INDENT
    )
    for option in fields(Options)
)

REFERENCE = f"""

    Counts go in as a pandas or polars DataFrame, an array or a sparse matrix with
    samples in rows, or as a biom.Table or AnnData. Arrays and matrices are matched
    by position, and the rest by feature ID.
    `random_state` may also be a RandomState or None, as in scikit-learn.

    Parameters
    ----------
{_OPTIONS}
    n_jobs : int, default 1
        Threads: 0, -1 or 'auto' for every core, -2 for all but one. Results do not
        depend on it.
    verbose : bool, default False
        Show the progress of EM.

    Attributes
    ----------
    mu_, gamma_, beta_, sigma_ : (p-1,), (p-1, d), (d, r), (p-1, p-1)
        The paper's parameters, with the last modelled feature as reference.
        `sigma_` is built each time it is read.
    loadings_, weights_ : (p, d)
        Γ and Σ⁻¹Γ, centred so that they depend on no reference.
    effects_ : DataFrame
        By feature ID: `log2-fold-change`, the `lower` and `upper` ends of its 95%
        interval, its `q-value`, `standard-error` and `p-value`; the change in share
        of the reads; and, beside a change within groups, the one between them. It
        is the positive class against the other, or per standard deviation of a
        number. With more classes, each is against their average or the reference
        class, in `log2-fold-change-<class>` and so on. What the design cannot give
        is NaN.
    modelled_features_ : list of str
        The p features; the pooled remainder, if any, is last.
    chosen_ : dict
        The dimensions, basis and shrinkage that were used.
    converged_, n_iter_, trace_, acceptance_rate_
        The course of Monte Carlo EM.
    """
