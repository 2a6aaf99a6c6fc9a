"""Give a fit its effects: from a study's terms to the core's, and back."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..effects.comparison import Observations, select_samples
from ..effects.loadings import with_loadings
from ..effects.log_counts import log_size_factors
from ..effects.steps import estimate_effects
from ..effects.summaries import summarise_abundance
from ..errors import Note, Scope, examples
from ..numerics.arrays import Array
from ..predictor.records import Fit
from ..predictor.training_set import TrainingSet, narrow
from ..study.checks.references import reference_counts
from ..study.design import Design
from ..study.metadata.labels import find_class
from ..study.options import Options
from ..study.study import Study
from ..study.trait import Trait

_LACKING = 0.8  # of a batch's samples; the few values left cannot adjust it


def log_depths(study: Study, rows: Array, options: Options) -> Array | None:
    """Return the log reads of each of the table's `rows`, for a unit of reference."""
    if (load := study.design.total_load) is not None:
        return np.log(study.table.reads / load.to_numpy())[rows]
    if options.reference_features is None:
        return None
    steady = reference_counts(study, options.reference_features, rows)
    return log_size_factors(steady, np.empty((len(rows), 0)))


def with_effects(
    fit: Fit,
    training: TrainingSet,
    trait: Trait,
    depths: Array | None,
    features: Array,
    panel: Array | None,
    options: Options,
) -> tuple[Fit, list[Note]]:
    """Return `fit` with its effects and the Γ that goes with them, and any notes.

    `features` says which each of the training set's columns is.
    """
    counts, design, workers = (
        training.counts,
        training.blocking.design,
        training.workers,
    )
    complete, notes = _complete_samples(design)
    selection = select_samples(trait, design, complete)
    reference = options.reference_class
    if reference is not None and trait.classes is not None:
        reference = trait.classes.index(find_class(reference, trait.classes))
    observed = Observations(counts, trait.y, trait.categorical, design, depths)
    effects, evidence, leaders, whole = estimate_effects(
        observed, selection, features, workers, reference
    )
    model = whole.model
    if panel is not None:
        chosen = narrow(whole.samples.counts, panel)
        model = replace(whole.samples, counts=chosen).model(workers)
    paper = options.covariance == "full"  # whose own EM saw the trait
    return replace(
        with_loadings(fit, model, trait.basis[selection.rows], keep=paper),
        effects=effects,
        evidence=evidence,
        leaders=leaders,
        abundance=summarise_abundance(counts, trait.y, trait.categorical, workers),
    ), notes


def _complete_samples(design: Design) -> tuple[Array, list[Note]]:
    """Mark the samples that have every covariate which their batch recorded.

    A batch's own intercept takes up whatever stands in for a covariate that it lacks.
    """
    if not design.codings:
        return np.ones(design.size, bool), []
    names = [coding.name for coding in design.codings]
    gaps = (
        pd.DataFrame(np.isnan(design.with_gaps(design.codings)).T)
        .groupby(names)
        .any()
        .T
    )
    if not design.batches.any():
        return ~gaps.any(axis=1).to_numpy(), []
    batch = np.array(design.batch_names, object)[design.batches]
    lacking = gaps.groupby(batch).mean() >= _LACKING
    notes = [
        Note(
            "covariate-lacking-in-batch",
            f"Covariate {name!r} is lacking where {design.batch_name!r} is "
            f"{examples(lacking.index[column])}. Those samples count towards the "
            "effects, but are not adjusted for it.",
            Scope.EFFECTS,
        )
        for name, column in lacking.items()
        if column.any()
    ]
    return ~(gaps.to_numpy() & ~lacking.loc[batch].to_numpy()).any(axis=1), notes
