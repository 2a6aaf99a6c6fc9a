"""From a checked study to a fitted model."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..errors import PAMIRError
from ..numerics.arrays import Array
from ..numerics.workers import Workers, blocks, start_workers
from ..paper.chains import content_keys
from ..predictor.steps import fit
from ..predictor.training_set import Blocking, TermSource, TrainingSet
from ..study.design import name_of
from ..study.folds import assign_folds
from ..study.limits import check_size
from ..study.metadata.labels import choose_positive
from ..study.options import Options, thread_count
from ..study.study import Study, check_study
from ..study.tables.counts import CountTable
from ..study.tables.detection import learn_detection
from ..study.tables.features import FeatureMap, choose_features, pool
from ..study.trait import Trait
from .effect_fitting import LastSteps
from .record import Model
from .typicality import learn_typicality

_BLOCK_CELLS = 2**20


@dataclass(frozen=True)
class Layout:
    """Where a study's samples and features went in the set that is fitted."""

    rows: Array  # (n,) of the study, in an order of their content
    features: FeatureMap
    training: TrainingSet


def train(
    study: Study,
    options: Options,
    n_jobs: int | None = 1,
    verbose: bool = False,
    effects: bool = True,
) -> Model:
    """Fit PAMIR to a study.

    Parameters
    ----------
    study : Study
        Reviewed, unless it is a fold of one that was.
    options : Options
    n_jobs : int or None
        Threads. The result does not depend on it.
    verbose : bool
        Whether to show progress.
    effects : bool
        False leaves out all that predictions do not need.

    Returns
    -------
    Model
        It knows only the classes that the study has samples of.
    """
    check_study(study)
    study = replace(study, trait=study.trait.observed())
    with start_workers(thread_count(n_jobs), verbose) as workers:
        return learn(study, lay_out(study, options, workers), options, effects)


def lay_out(
    study: Study, options: Options, workers: Workers, by_trait: bool = True
) -> Layout:
    """Pool the features, order the samples, and deal them into inner folds."""
    features = _modelled_features(study, options)
    counts = _modelled_counts(study.table, features.pooling(study.table), workers)
    rows = _canonical_order(counts, study, by_trait, workers)
    trait = study.trait.take(rows)
    design = study.design.take(rows).coded(trait if by_trait else None)

    if not by_trait:
        trait = replace(trait, y=np.zeros(len(rows), int))
    fold_count = 10 if options.covariance == "structured" and len(rows) <= 2000 else 5
    folds = assign_folds(trait, design.groups, fold_count, options.random_state)
    counts, blocking = counts[rows], Blocking(design, folds)
    detection = learn_detection(counts, study.table.is_profile)
    training = TrainingSet(counts, blocking, options.settings(), workers, detection)
    return Layout(rows, features, training)


def learn(
    study: Study,
    layout: Layout,
    options: Options,
    effects: bool = True,
    thinning: bool = True,
    source: TermSource | None = None,
) -> Model:
    """Fit the study's trait, which need not be the one that it was laid out with.

    `thinning` and `source` are as in `predictor.steps.fit`.
    """
    training, features = layout.training, layout.features
    design, choosable = training.blocking.design, int(features.modelled.sum())
    width = min(features.width, (options.max_features or choosable) + 1)
    traits = _candidate_bases(study.trait.take(layout.rows), width, options)
    last_steps = LastSteps(study, layout.rows, training, options) if effects else None
    result, panel = fit(training, traits, choosable, thinning, source)
    if last_steps is not None:
        trait = next(trait for trait in traits if trait.kind == result.chosen["basis"])
        result = last_steps.with_loadings(result, trait, panel)
        population = learn_typicality(study.table, layout.rows, features, training)
        result = replace(result, typicality=population)
    if panel is not None:
        chosen = np.flatnonzero(features.modelled)[panel]
        modelled = np.isin(np.arange(len(features.modelled)), chosen)
        features = replace(features, modelled=modelled)
    sizes = list(result.support.counts)
    positive, reason = choose_positive(
        study.trait.classes, sizes, options.positive_class, options.reference_class
    )
    model = Model(
        result,
        features,
        study.trait.classes,
        study.trait.name,
        design.groups_name,
        asdict(options)
        | {"total_load": name_of(design.total_load), "time": name_of(design.time)},
        study.left_out,
        batch_name=design.batch_name,
        batches=design.batch_names,
        covariates=design.codings,
        missing_values=study.missing_values,
        notes=study.notes,
        positive=positive,
        positive_reason=reason,
    )
    if last_steps is None:
        return model
    return last_steps.with_effects(model, layout.features)


def _modelled_features(study: Study, options: Options) -> FeatureMap:
    trait, table = study.trait, study.table
    everyone = np.ones(len(study), bool)
    features = choose_features(
        table, everyone, options.min_prevalence, trait.smallest_class()
    )
    if features.width < 2:
        raise PAMIRError(
            f"Fewer than two features are left to compare: {features.modelled.sum()} "
            f"of {table.shape[1]:,} are in at least {options.min_prevalence:.0%} of "
            "the samples. Lower min_prevalence, or use a table with more features.",
            code="too-few-features",
        )
    functions = len(trait.classes) - 1 if trait.classes else options.degree
    batches = len(study.design.batch_names)
    check_size(len(study), features.width, functions, options.covariance, batches)
    return features


def _modelled_counts(table: CountTable, pooling: Any, workers: Workers) -> Array:
    counts = np.empty((table.shape[0], pooling.shape[1]), np.float32)

    def fill(rows: slice) -> None:
        counts[rows] = pool(table.matrix[rows], pooling)

    workers.run(fill, blocks(*table.shape, _BLOCK_CELLS))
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
    keys = list(content.T)
    if by_trait:
        keys.append(study.trait.y)
    if len(np.unique(content, axis=0)) < len(content):
        design = study.design
        named = [design.group_labels, design.batch_labels]
        if design.covariate_values is not None:
            named += [column for _, column in design.covariate_values.items()]
        ties = [np.array(column, str) for column in named if column is not None]
        keys = [*ties, content_keys(counts, 0), *keys]
    return np.lexsort(keys)


def _candidate_bases(trait: Trait, p: int, options: Options) -> list[Trait]:
    """Return the trait under each basis to try, if `p` features can bear them."""
    n, wanted = len(trait), options.settings().dimensions or 1
    traits = trait.candidates(options.basis, options.degree, wanted)
    r = traits[0].basis.shape[1]
    if wanted > min(r, p - 1):
        source = f"{r + 1} classes" if trait.categorical else f"a basis of degree {r}"
        raise PAMIRError(
            f"dimensions is {wanted}, but {source} and {p} modelled features allow at "
            f"most {min(r, p - 1)}. Lower dimensions, or set it to 'auto'.",
            code="bad-option",
        )
    if options.shrinkage == 0 and n < p + r:
        raise PAMIRError(
            f"With shrinkage=0, {p} modelled features need at least {p + r} samples, "
            f"and there are {n}. Set shrinkage to 'auto', or raise min_prevalence.",
            code="too-few-samples",
        )
    return traits
