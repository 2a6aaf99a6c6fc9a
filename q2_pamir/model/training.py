"""From a checked study to a fitted model."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.arithmetic.arrays import Array
from ..core.arithmetic.workers import Workers, blocks, start_workers
from ..core.basis import Trait, describe_trait, is_long_tailed
from ..core.effects.steps import add_effects
from ..core.fitting.steps import fit
from ..core.sampling.chains import content_keys
from ..core.structures import Design
from ..errors import PAMIRError
from ..inputs.counts import CountTable
from ..inputs.features import choose_features, pool
from ..inputs.limits import check_size
from ..inputs.options import Options, thread_count
from ..inputs.study import Study, check_study
from .effects import feature_places
from .folds import assign_folds, group_codes
from .record import Model

_BLOCK_CELLS = 2**20
_SAMPLES_PER_FUNCTION = 5  # that an automatic basis leaves


def train(
    study: Study,
    options: Options,
    n_jobs: int | None = 1,
    verbose: bool = False,
    effects: bool = True,
) -> Model:
    """Fit PAMIR. Samples without a read, and classes without a sample, drop out."""
    threads = thread_count(n_jobs)
    study, used = _usable(study)
    features = choose_features(study.table, used, options.min_prevalence)
    n, p, categorical = len(study.y), features.width, study.classes is not None
    if p < 2:
        raise PAMIRError(
            f"Fewer than two features are left to compare: {features.modelled.sum()} "
            f"of {study.table.shape[1]:,} are in at least {options.min_prevalence:.0%} "
            "of the samples. Lower min_prevalence, or use a table with more features."
        )
    functions = len(study.classes) - 1 if study.classes else options.degree
    check_size(n, p, functions, options.covariance)

    with start_workers(threads, verbose) as workers:
        pooling = features.pooling(study.table)
        order = _canonical_order(study, used, pooling, workers)
        rows, y = np.flatnonzero(used)[order], study.y[order]
        counts = _modelled_counts(study.table, rows, pooling, workers)
        groups = group_codes(None if study.groups is None else study.groups[order], n)
        traits = _candidate_bases(y, groups, categorical, p, options)
        fold_count = 10 if options.covariance == "structured" and n <= 2000 else 5
        folds = assign_folds(y, categorical, groups, fold_count, options.random_state)
        result = fit(counts, traits, groups, folds, options.settings(), workers)
        if effects:
            trait = next(t for t in traits if t.kind == result.chosen["basis"])
            design = Design(groups, np.zeros(n, int), np.empty((n, 0)))
            result = add_effects(
                result,
                counts,
                trait,
                design,
                options.settings(),
                workers,
                feature_places(features),
            )
    return Model(
        result,
        features,
        study.classes,
        study.trait_name,
        study.groups_name,
        asdict(options),
        study.left_out,
    )


def _usable(study: Study) -> tuple[Study, Array]:
    """Cut the labels down to samples with reads. The table is not copied."""
    used = study.table.reads >= 1
    if not used.all():
        study = replace(
            study,
            y=study.y[used],
            groups=None if study.groups is None else study.groups[used],
            left_out=study.left_out | {"no reads": int((~used).sum())},
        )
    check_study(study)
    if study.classes is not None:
        present, y = np.unique(study.y, return_inverse=True)
        study = replace(study, y=y, classes=[study.classes[k] for k in present])
    return study, used


def _modelled_counts(
    table: CountTable, rows: Array, pooling: Any, workers: Workers
) -> Array:
    counts = np.empty((len(rows), pooling.shape[1]), np.float32)

    def fill(block: slice) -> None:
        counts[block] = pool(table.matrix[rows[block]], pooling)

    workers.run(fill, blocks(len(rows), table.shape[1], _BLOCK_CELLS))
    return counts


def _canonical_order(
    study: Study, used: Array, pooling: Any, workers: Workers
) -> Array:
    """Order samples by content, so that their order in the table changes nothing.

    The leading keys also ignore the order of the features.
    """

    def keys(rows: slice) -> Array:
        block = np.ascontiguousarray(pool(study.table.matrix[rows], pooling), float)
        squares = np.einsum("ij,ij->i", block, block)
        return np.column_stack([content_keys(block, 0), squares, block.sum(axis=1)])

    parts = workers.map(keys, blocks(*study.table.shape, _BLOCK_CELLS))
    content = np.vstack(list(parts))[used]
    names = [] if study.groups is None else [study.groups.astype(str)]
    return np.lexsort([*names, *content.T, study.y])


def _candidate_bases(
    y: Array, groups: Array, categorical: bool, p: int, options: Options
) -> list[Trait]:
    """Return the trait under each basis to try, the usual one first."""
    n, wanted = len(y), options.settings().dimensions or 1
    describe = partial(describe_trait, y, groups=groups)
    if categorical:
        traits = [describe("classes")]
    elif options.basis != "auto":
        if n < options.degree + 3:
            raise PAMIRError(
                f"A basis of degree {options.degree} needs at least "
                f"{options.degree + 3} samples, and there are {n}. Lower degree, or "
                "set basis to 'auto'."
            )
        traits = [describe(options.basis, options.degree)]
    else:
        degree = min(options.degree, max(n // _SAMPLES_PER_FUNCTION, 1))
        kind = "rank-spline" if is_long_tailed(y) else "spline"
        traits = [describe(kind, degree)]
        if kind == "spline" and wanted == 1 and traits[0].basis.shape[1] > 1:
            traits.append(describe("polynomial", 1))

    r = traits[0].basis.shape[1]
    if wanted > min(r, p - 1):
        source = f"{r + 1} classes" if categorical else f"a basis of degree {r}"
        raise PAMIRError(
            f"dimensions is {wanted}, but {source} and {p} modelled features allow at "
            f"most {min(r, p - 1)}. Lower dimensions, or set it to 'auto'."
        )
    if options.shrinkage == 0 and n < p + r:
        raise PAMIRError(
            f"With shrinkage=0, {p} modelled features need at least {p + r} samples, "
            f"and there are {n}. Set shrinkage to 'auto', or raise min_prevalence."
        )
    return traits
