"""From a checked study to a fitted model."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PAMIRError
from ..numerics.arrays import Array
from ..numerics.workers import Workers, blocks, start_workers
from ..paper.chains import content_keys
from ..predictor.blocking import Blocking
from ..predictor.steps import fit
from ..predictor.training_set import TrainingSet
from ..study.checks.confounding import design_notes
from ..study.design import Design
from ..study.folds import assign_folds, group_codes
from ..study.limits import check_size
from ..study.metadata.covariates import (
    CovariateCoding,
    code,
    learn_codings,
    with_hinges,
)
from ..study.options import Options, thread_count
from ..study.study import Study, check_study
from ..study.tables.counts import CountTable
from ..study.tables.features import FeatureMap, choose_features, pool
from ..study.trait import Trait, describe_trait, is_long_tailed
from .effect_fitting import log_depths, with_effects
from .effects import effect_notes, feature_places
from .record import Model
from .typicality import learn_typicality

_BLOCK_CELLS = 2**20
_SAMPLES_PER_FUNCTION = 5  # that an automatic basis leaves


@dataclass(frozen=True)
class PreparedStudy:
    """A study in the core's terms. Its samples are in an order of their content."""

    study: Study  # whose table is still the whole one, in its own order
    rows: Array  # (n,) each sample's row in that table
    features: FeatureMap
    batches: list[str]
    covariates: list[CovariateCoding]
    notes: list[str]
    training: TrainingSet


def train(
    study: Study,
    options: Options,
    n_jobs: int | None = 1,
    verbose: bool = False,
    effects: bool = True,
) -> Model:
    """Fit PAMIR. Samples without a read, and classes without a sample, drop out."""
    with start_workers(thread_count(n_jobs), verbose) as workers:
        prepared = prepare(study, options, workers)
        return learn(prepared, prepared.study.y, options, effects)


def prepare(
    study: Study, options: Options, workers: Workers, stratified: bool = True
) -> PreparedStudy:
    """Pool the features and lay out the samples; by the trait only if `stratified`."""
    study, used = _usable(study)
    smallest = np.bincount(study.y).min() if study.classes else None
    features = choose_features(study.table, used, options.min_prevalence, smallest)
    n, p, categorical = len(study.y), features.width, study.classes is not None
    if p < 2:
        raise PAMIRError(
            f"Fewer than two features are left to compare: {features.modelled.sum()} "
            f"of {study.table.shape[1]:,} are in at least {options.min_prevalence:.0%} "
            "of the samples. Lower min_prevalence, or use a table with more features."
        )
    functions = len(study.classes) - 1 if study.classes else options.degree
    batches = 0 if study.batch is None else len(set(study.batch))
    check_size(n, p, functions, options.covariance, batches)

    rows = np.flatnonzero(used)
    counts = _modelled_counts(study.table, rows, features.pooling(study.table), workers)
    order = _canonical_order(counts, study, stratified, workers)
    study, counts = study.relabel(order), counts[order]
    design, names, codings, notes = describe_design(study, stratified)
    fold_count = 10 if options.covariance == "structured" and n <= 2000 else 5
    strata = study.y if stratified else np.zeros(n, int)
    folds = assign_folds(
        strata, categorical, design.groups, fold_count, options.random_state
    )
    training = TrainingSet(counts, Blocking(design, folds), options.settings(), workers)
    return PreparedStudy(study, rows[order], features, names, codings, notes, training)


def learn(
    prepared: PreparedStudy,
    y: Array,
    options: Options,
    effects: bool = True,
    thinning: bool = True,
) -> Model:
    """Fit to the trait `y`, in the prepared order. `thinning` is as in `fit`."""
    study, training, features = prepared.study, prepared.training, prepared.features
    categorical, choosable = study.classes is not None, int(features.modelled.sum())
    width = min(features.width, (options.max_features or choosable) + 1)
    traits = _candidate_bases(y, categorical, width, options)
    result, panel = fit(training, traits, choosable, thinning)
    notes: list[str] = []
    if effects:
        training.release()
        trait = next(trait for trait in traits if trait.kind == result.chosen["basis"])
        result, notes = with_effects(
            result,
            study,
            training,
            trait,
            prepared.covariates,
            log_depths(study, prepared.rows, options),
            feature_places(features),
            panel,
            options,
        )
        population = learn_typicality(study.table, prepared.rows, features, training)
        result = replace(result, typicality=population)
    if panel is not None:
        chosen = np.flatnonzero(features.modelled)[panel]
        features = replace(
            features, modelled=np.isin(range(len(features.modelled)), chosen)
        )
    model = Model(
        result,
        features,
        study.classes,
        study.trait_name,
        study.groups_name,
        asdict(options) | {"total_load": study.load_name},
        study.left_out,
        batch_name=study.batch_name,
        batches=prepared.batches,
        covariates=prepared.covariates,
        missing_values=study.missing_values,
        notes=design_notes(study) + prepared.notes + notes,
    )
    return replace(model, notes=model.notes + effect_notes(model))


def _usable(study: Study) -> tuple[Study, Array]:
    """Cut the labels down to samples with reads. The table is not copied."""
    used = study.table.reads >= 1
    if not used.all():
        left_out = study.left_out | {"no reads": int((~used).sum())}
        study = replace(study.relabel(np.flatnonzero(used)), left_out=left_out)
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
    counts: Array, study: Study, by_trait: bool, workers: Workers
) -> Array:
    """Order samples by content, so that their order in the table changes nothing.

    The leading keys also ignore the order of the features.
    """

    def sums(rows: slice) -> Array:
        block = counts[rows].astype(float)
        return np.column_stack([np.einsum("ij,ij->i", block, block), block.sum(axis=1)])

    content = np.vstack(
        list(workers.map(sums, blocks(len(counts), counts.shape[1], _BLOCK_CELLS)))
    )
    keys = [*content.T, *[study.y][:by_trait]]
    if len(np.unique(content, axis=0)) < len(content):
        named = [study.groups, study.batch]
        named += [] if study.covariates is None else list(study.covariates.to_numpy().T)
        ties = [column.astype(str) for column in named if column is not None]
        keys = [*ties, content_keys(counts, 0), *keys]
    return np.lexsort(keys)


def _candidate_bases(
    y: Array, categorical: bool, p: int, options: Options
) -> list[Trait]:
    """Return the trait under each basis to try, the usual one first."""
    n, wanted = len(y), options.settings().dimensions or 1
    describe = partial(describe_trait, y)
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


# A study's groups, batches and covariates, in the core's terms.


def describe_design(
    study: Study, by_trait: bool = True
) -> tuple[Design, list[str], list[CovariateCoding], list[str]]:
    """Return the design, its batches' names, its covariates' codings, and notes.

    Only if `by_trait` may the trait show that a covariate's effect is not linear.
    """
    n, frame = len(study.y), study.covariates
    frame = pd.DataFrame(index=range(n)) if frame is None else frame
    codings, notes = learn_codings(frame)
    groups = group_codes(study.groups, n)
    if by_trait:
        categorical = study.classes is not None
        codings = with_hinges(codings, frame, study.y, categorical, groups.max() + 1)
    design = Design(
        groups,
        np.zeros(n, int) if study.batch is None else group_codes(study.batch, n),
        np.nan_to_num(code(frame, codings)),
        study.batch is not None,
    )
    batches = [] if study.batch is None else list(dict.fromkeys(study.batch))
    return design, batches, codings, notes
