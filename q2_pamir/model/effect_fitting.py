"""The two last steps of a fit: the paper's parameters, and then the effects."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..effects.loadings import with_loadings
from ..effects.log_counts import log_size_factors
from ..effects.requirements import baseline_notes, check_comparison, replicate_notes
from ..effects.results import ABUNDANCE, CHANGE, SHARE, SIGNIFICANT, WITHIN, Effects
from ..effects.samples import Samples, lacking_notes, select_samples
from ..effects.shifts import Cause, find_cause
from ..effects.steps import estimate_effects
from ..effects.summaries import summarise_abundance
from ..numerics.arrays import Array
from ..predictor.records import Fit
from ..predictor.training_set import TrainingSet, narrow
from ..study.checks.references import reference_counts
from ..study.options import Options
from ..study.study import Study
from ..study.tables.features import FeatureMap
from ..study.trait import Trait
from .effects import baseline_class, effect_notes, feature_places
from .record import Model

_MANY = 0.1  # of the features; if fewer differ, no cause of a shift is looked for


class LastSteps:
    """Both steps regress the same log counts, unless the effects are given more.

    It is made before the predictor is fitted, so that a comparison which the design
    cannot give is refused at once. The `training` set has these `rows` of the `study`.
    """

    def __init__(
        self, study: Study, rows: Array, training: TrainingSet, options: Options
    ) -> None:
        self._study, self._options = study, options
        trait, design = study.trait.take(rows), training.blocking.design
        floor = training.floor_for(trait)
        self._everyone = Samples(
            training.counts, trait, design, training.workers, floor
        )

        untimed = replace(self._everyone, design=replace(design, time=None))
        self._plain_rows = select_samples(trait, untimed.design).rows
        self._samples = self._plain = untimed.take(self._plain_rows)
        self._selection = select_samples(trait, design)
        depths = _log_depths(study, rows, options)
        asked = options.comparison
        if depths is not None or design.time is not None or asked != "auto":
            given = replace(self._everyone, depths=depths, asked=asked)
            self._samples = given.take(self._selection.rows)
        check_comparison(self._samples)

    def with_loadings(self, fit: Fit, trait: Trait, panel: Array | None) -> Fit:
        """Complete Γ, β and Σ, from nothing but what the predictor saw."""
        samples = self._plain
        if panel is not None:
            samples = replace(samples, counts=narrow(samples.counts, panel))
        paper = self._options.covariance == "full"  # whose own EM saw the trait
        return with_loadings(fit, samples.model, trait.basis[self._plain_rows], paper)

    def with_effects(self, model: Model, features: FeatureMap) -> Model:
        """Add the effects on `features`, and their notes. The fit stays as it is."""
        del self._plain  # and its log counts, unless the effects share them
        samples, selection = self._samples, self._selection
        baseline = baseline_class(model)
        estimate = partial(
            estimate_effects,
            samples,
            feature_places(features),
            None if baseline is None else (model.classes or []).index(baseline),
            model.batches,
            selection.adjusted,
        )
        effects = estimate()
        cause = None if samples.depths is not None else _cause(self._study, effects)
        if cause is not None and cause.misleads_shares:
            effects = estimate(shares_mislead=True)
        effects = replace(
            effects,
            incomplete=selection.incomplete,
            far=selection.far,
            abundance=summarise_abundance(self._everyone),
        )

        model = replace(model, effects=effects)
        notes = lacking_notes(self._everyone.design) + replicate_notes(samples)
        notes += baseline_notes(samples)
        notes += effect_notes(model, None if cause is None else cause.note)
        return replace(model, notes=model.notes + notes)


def _log_depths(study: Study, rows: Array, options: Options) -> Array | None:
    """Return the log reads of each of the table's `rows`, for a unit of reference."""
    if (load := study.design.total_load) is not None:
        return np.log(study.table.reads / load.to_numpy())[rows]
    if options.reference_features is None:
        return None
    steady = reference_counts(study, options.reference_features, rows)
    return log_size_factors(steady, np.empty((len(rows), 0)))


def _cause(study: Study, effects: Effects) -> Cause | None:
    """Look for the part of the table that moves many features, if many do move."""
    one_sided = any(contrast.one_sided for contrast in effects.contrasts)
    q = np.fmin(effects.get(ABUNDANCE, "q"), effects.get(SHARE, "q"))
    if not one_sided and np.mean(q < SIGNIFICANT, axis=0).max() <= _MANY:
        return None
    within = all(contrast.stratum in (WITHIN, CHANGE) for contrast in effects.contrasts)
    return find_cause(study, within, one_sided)
