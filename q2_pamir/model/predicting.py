"""Predictions, and their leading parts, for a table of any size, block by block."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from ..errors import Note, PAMIRError, examples, warn
from ..numerics.arrays import Array
from ..numerics.workers import start_workers
from ..paper.chains import Target
from ..paper.latent import sample_blocks
from ..predictor.prediction import (
    Circumstances,
    Posterior,
    contrasts,
    explain,
    predict,
    with_shares,
)
from ..predictor.records import OWN_SITE
from ..schema import INTERVAL_LEVEL, PROBABILITY, SITE_TYPICALITY
from ..study.assembly import NewSamples
from ..study.metadata.columns import find_levels
from ..study.metadata.covariates import code
from ..study.options import thread_count
from ..study.tables.features import pool
from .familiarity import compare
from .record import Model
from .typicality import site_typicality, typicality

_EACH_WAY = 6  # features that explain a prediction
_TOTALS = ["score", "start", "batch", "covariates", "depth", "factor", "features"]


@dataclass(frozen=True)
class DecisionRule:
    """How a model's probabilities are weighted, and turned into a class."""

    positive: int | None = None  # of two classes
    case_share: float | None = None
    cutoff: float | None = None

    def applied_to(self, model: Model) -> Model:
        if self.positive is None or self.case_share is None:
            return model
        shares = np.full(2, 1 - self.case_share)
        shares[self.positive] = self.case_share
        assumed = model.fit.site_model.own_shares
        if model.options.get("priors") == "equal":
            assumed = np.full(2, 0.5)
        elif not (model.batches or model.adaptation):
            assumed = model.fit.support.shares
        return replace(model, fit=with_shares(model.fit, shares, assumed))

    def calls(self, probabilities: Array) -> Array:
        """Return the position of each sample's predicted class, (n,)."""
        if self.positive is None or self.cutoff is None:
            return probabilities.argmax(axis=1)
        reached = probabilities[:, self.positive] >= self.cutoff
        return np.where(reached, self.positive, 1 - self.positive)


def decision_rule(
    model: Model, case_share: float | None = None, cutoff: float | None = None
) -> DecisionRule:
    """Check a user's `case_share` and `cutoff` against `model`."""
    classes = model.classes or []
    for name, value in [("case_share", case_share), ("cutoff", cutoff)]:
        if value is None:
            continue
        if len(classes) != 2:
            kind = f"has {len(classes)} classes" if classes else "is a number"
            raise PAMIRError(
                f"{name} is for a trait of two classes, and {model.trait_name!r} "
                f"{kind}. Leave {name} unset.",
                code="not-two-classes",
            )
        if not (isinstance(value, Real) and 0 < value < 1):
            raise PAMIRError(
                f"{name} is {value!r}, but must be a number between 0 and 1, and "
                "neither of those. Write 10% as 0.1.",
                code="bad-option",
            )
    if len(classes) != 2:
        return DecisionRule()
    return DecisionRule(
        classes.index(model.positive or classes[1]),
        None if case_share is None else float(case_share),
        None if cutoff is None else float(cutoff),
    )


def circumstances_of(model: Model, samples: NewSamples) -> Circumstances:
    """Return the samples' batches and covariates, in the model's own terms."""
    n = samples.table.shape[0]
    if model.covariates and samples.covariates is None:
        raise PAMIRError(
            f"The model uses the covariates {examples(model.covariate_names, 10)}. "
            "Give covariates with those columns; an unknown value may be left empty.",
            code="covariate-columns",
        )
    sites = np.full(n, OWN_SITE)
    if samples.batch is not None:
        places = find_levels(samples.batch, model.batches)
        sites = np.where(places < 0, OWN_SITE, places)
    frame = samples.covariates if model.covariates else pd.DataFrame(index=range(n))
    return Circumstances(sites, code(frame, model.covariates))


def summarise(
    model: Model,
    samples: NewSamples,
    summary: Callable[[Posterior], Array],
    n_jobs: int | None = 1,
    verbose: bool = False,
    rule: DecisionRule | None = None,
    predicting: bool = True,
) -> tuple[Array, Array, list[Note]]:
    """Do as `summarise_quietly`, and warn of and return what a user should know.

    `predicting` is as in `compare`.
    """
    model = model if rule is None else rule.applied_to(model)
    values, known_reads = summarise_quietly(model, samples, summary, n_jobs, verbose)
    is_fold = samples.table.is_part  # which is not the user's to mend
    notes = [] if is_fold else compare(model, samples, predicting)
    warn(*notes)
    return values, known_reads, notes


def summarise_quietly(
    model: Model,
    samples: NewSamples,
    summary: Callable[[Posterior], Array],
    n_jobs: int | None = 1,
    verbose: bool = False,
) -> tuple[Array, Array]:
    """Return `summary` of each sample's posterior, and its known reads."""
    table, circumstances = samples.table, circumstances_of(model, samples)
    pooling = model.features.pooling(table)
    blocks = sample_blocks(table.shape[0], model.fit.prior)
    known = np.asarray(pooling.sum(axis=1)).ravel()
    known_reads = np.concatenate(
        [np.asarray(table.matrix[rows] @ known).ravel() for rows in blocks]
    )
    model.features.check_overlap(table, known_reads)
    # Features new to the model are rare ones, like those in its remainder. The
    # cap stops a contaminant from passing for depth.
    new_reads = np.clip(table.reads - known_reads, 0, known_reads)

    with start_workers(thread_count(n_jobs), verbose) as workers:
        target = Target(model.fit.prior)

        def run(rows: slice) -> Array:
            counts = pool(table.matrix[rows], pooling)
            if model.features.pooled.any():
                counts[:, -1] += new_reads[rows]
            if table.is_profile and not model.features.is_profile:
                counts = model.fit.detection.from_profile(counts)
            counts = np.ascontiguousarray(counts, np.float32)
            return summary(predict(model.fit, target, counts, circumstances.take(rows)))

        return np.concatenate(list(workers.map(run, blocks, "Predicting"))), known_reads


def prediction_table(
    model: Model,
    samples: NewSamples,
    n_jobs: int | None = 1,
    verbose: bool = False,
    case_share: float | None = None,
    cutoff: float | None = None,
) -> pd.DataFrame:
    """Predict `samples`, and warn of what a user should know of them.

    Parameters
    ----------
    model : Model
    samples : NewSamples
    n_jobs : int or None
        Threads. The result does not depend on it.
    verbose : bool
        Whether to show progress.
    case_share : float, optional
        Of two classes, how common the positive one is among such samples.
    cutoff : float, optional
        The probability of the positive class from which it is called.

    Returns
    -------
    DataFrame
        The columns of a PAMIRPredictions artifact, with a row for each sample. Its
        `attrs` hold the "notes", and with two classes the "rule" that called them.
    """

    def summary(posterior: Posterior) -> Array:
        if model.classes is not None:
            return np.column_stack([posterior.probabilities, posterior.axes])
        interval = posterior.interval(INTERVAL_LEVEL)
        return np.column_stack([*posterior.mean_and_sd(), interval, posterior.axes])

    table, rule = samples.table, decision_rule(model, case_share, cutoff)
    values, known_reads, notes = summarise(
        model, samples, summary, n_jobs, verbose, rule=rule
    )
    columns = ["prediction", "sd", "lower", "upper"]
    if model.classes is not None:
        columns = [PROBABILITY + label for label in model.classes]
    columns += [f"axis-{k + 1}" for k in range(values.shape[1] - len(columns))]
    frame = pd.DataFrame(values, index=table.sample_ids, columns=columns)
    if model.classes is not None:
        best = rule.calls(values[:, : len(model.classes)])
        frame.insert(0, "prediction", np.array(model.classes, object)[best])
    frame["reads"] = np.nan if table.is_profile else table.reads
    frame["known-fraction"] = np.minimum(
        known_reads / np.where(table.reads > 0, table.reads, 1), 1
    )
    if model.fit.typicality is not None:
        frame["typicality"] = typicality(model, table)
    is_new_site = any(note.code == "site-differs" for note in notes)
    if (at_site := site_typicality(model, table, is_new_site)) is not None:
        frame[SITE_TYPICALITY] = at_site
    frame = frame.rename_axis("sample-id")
    frame.attrs = {"notes": notes, "rule": None}
    if model.classes and rule.positive is not None:
        frame.attrs["rule"] = asdict(rule) | {"positive": model.classes[rule.positive]}
    return frame


@dataclass(frozen=True)
class Parts:
    """A feature adds its part times `factor` to the score; see `explain`.

    With one axis the parts are those of the axis. With more, the factor is 1.
    """

    totals: pd.DataFrame  # `_TOTALS`, of which `features` is the sum of all parts
    pairs: Array | None  # (n, 2) the classes whose log odds the score is
    columns: Array  # (n, m) of the model: those with the highest and lowest parts
    parts: Array  # (n, m)
    high: Array  # (n, m) whether there is more of the feature than usual
    shares: Array  # (n, m) of the sample


def leading_parts(model: Model, samples: NewSamples, positive: str | None) -> Parts:
    """Return the parts that push each sample's prediction furthest, either way."""
    weights, classes = model.fit.weights, model.classes
    place = classes.index(positive) if classes and positive is not None else None
    ranks = np.arange(len(weights))
    ends = np.union1d(ranks[:_EACH_WAY], ranks[-_EACH_WAY:])

    def summary(posterior: Posterior) -> Array:
        pairs = contrasts(posterior.probabilities, place)
        found = explain(posterior, pairs if classes else None)
        if weights.shape[1] == 1:
            parts, factor = posterior.terms * weights.T, found.slopes[:, 0]
        else:
            parts = posterior.terms * (found.slopes @ weights.T)
            factor = np.ones(len(parts))
        totals = [found.scores, found.start, found.batch, found.covariates, found.depth]
        columns = np.argsort(parts, axis=1)[:, ends]
        shares = posterior.counts / np.maximum(posterior.reads, 1)[:, None]
        leading = [
            np.take_along_axis(values, columns, axis=1)
            for values in (parts, posterior.terms, shares)
        ]
        return np.column_stack(
            [*totals, factor, parts.sum(axis=1), pairs, columns, *leading]
        )

    found, _ = summarise_quietly(model, samples, summary)
    totals, pairs, leading = np.split(found, [len(_TOTALS), len(_TOTALS) + 2], axis=1)
    columns, parts, terms, shares = np.split(leading, 4, axis=1)
    return Parts(
        pd.DataFrame(totals, columns=_TOTALS),
        pairs.astype(int) if classes else None,
        columns.astype(int),
        parts,
        terms > 0,
        shares,
    )
