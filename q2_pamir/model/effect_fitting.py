"""The two last steps of a fit: the paper's parameters, and then the effects."""

from dataclasses import replace

import numpy as np

from ..effects.loadings import with_loadings
from ..effects.log_counts import log_size_factors
from ..effects.samples import Samples, lacking_notes, select_samples
from ..effects.steps import estimate_effects
from ..effects.summaries import summarise_abundance
from ..numerics.arrays import Array
from ..predictor.records import Fit
from ..predictor.training_set import TrainingSet, narrow
from ..study.checks.references import reference_counts
from ..study.options import Options
from ..study.study import Study
from ..study.tables.detection import find_floor
from ..study.tables.features import FeatureMap
from ..study.trait import Trait
from .effects import baseline_class, effect_notes, feature_places
from .record import Model


class LastSteps:
    """Both steps regress the same log counts, unless the effects are given more."""

    def __init__(self, training: TrainingSet, trait: Trait, options: Options) -> None:
        design, counts = training.blocking.design, training.counts
        self._options, self._selection = options, select_samples(trait, design)
        self._everyone = Samples(
            counts, trait, design, training.workers, find_floor(counts)
        )
        self._samples = self._everyone.take(self._selection.rows)

    def with_loadings(self, fit: Fit, panel: Array | None) -> Fit:
        """Complete Γ, β and Σ, from nothing but what the predictor saw."""
        samples = self._samples
        if panel is not None:
            samples = replace(samples, counts=narrow(samples.counts, panel))
        basis = self._everyone.trait.basis[self._selection.rows]
        paper = self._options.covariance == "full"  # whose own EM saw the trait
        return with_loadings(fit, samples.model, basis, keep=paper)

    def with_effects(
        self, model: Model, study: Study, rows: Array, features: FeatureMap
    ) -> Model:
        """Add the effects and their notes. The model's fit stays as it is.

        The training set has these `rows` of the `study`, and these `features`.
        """
        samples, selection = self._samples, self._selection
        if (depths := _log_depths(study, rows, self._options)) is not None:
            samples = replace(samples, depths=depths[selection.rows])
        baseline = baseline_class(model)
        effects = estimate_effects(
            samples,
            feature_places(features),
            None if baseline is None else (model.classes or []).index(baseline),
            model.batches,
            selection.adjusted,
        )
        effects = replace(
            effects,
            incomplete=selection.incomplete,
            far=selection.far,
            abundance=summarise_abundance(self._everyone),
        )
        model = replace(model, effects=effects)
        notes = lacking_notes(self._everyone.design) + effect_notes(model)
        return replace(model, notes=model.notes + notes)


def _log_depths(study: Study, rows: Array, options: Options) -> Array | None:
    """Return the log reads of each of the table's `rows`, for a unit of reference."""
    if (load := study.design.total_load) is not None:
        return np.log(study.table.reads / load.to_numpy())[rows]
    if options.reference_features is None:
        return None
    steady = reference_counts(study, options.reference_features, rows)
    return log_size_factors(steady, np.empty((len(rows), 0)))
