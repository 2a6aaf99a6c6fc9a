"""New samples' batches and covariates, in a model's own terms."""

import numpy as np
import pandas as pd

from ..core.arithmetic.arrays import Array, normalise
from ..core.rule.prediction import Circumstances
from ..core.rule.trait_prior import log_prior
from ..core.structures import ANY_SITE, OWN_SITE
from ..errors import PAMIRError, examples
from ..inputs.limits import FEW_BATCHES
from ..inputs.metadata.covariates import code, unfamiliar_values
from ..inputs.metadata.levels import find_levels
from ..inputs.studies.samples import NewSamples
from .record import Model


def circumstances_of(model: Model, samples: NewSamples) -> Circumstances:
    n = samples.table.shape[0]
    if model.covariates and samples.covariates is None:
        raise PAMIRError(
            f"The model uses the covariates {examples(model.covariate_names, 10)}. "
            "Give covariates with those columns; an unknown value may be left empty."
        )
    frame = samples.covariates if model.covariates else pd.DataFrame(index=range(n))
    return Circumstances(_sites(model, samples.batch, n), code(frame, model.covariates))


def _sites(model: Model, batch: Array | None, n: int) -> Array:
    if batch is None:
        return np.full(n, OWN_SITE)
    places = find_levels(batch, model.batches)
    return np.where(places < 0, OWN_SITE, places)


def _lopsided_batches(model: Model, sites: Array) -> list[str]:
    """Return the known batches among `sites` that all but decide a sample's class."""
    if model.classes is None:
        return []
    site_model = model.fit.site_model
    priors = normalise(
        log_prior(model.fit.support, site_model.trait_means, site_model.trait_variances)
    )
    sure = ((priors > 0.9) & (priors > priors[ANY_SITE] + 0.2)).any(axis=1)
    return [model.batches[k] for k in np.unique(sites[sites >= 0]) if sure[k]]


def circumstance_notes(model: Model, samples: NewSamples) -> list[str]:
    """Return what a user should know of how batch and covariates were taken."""
    notes, n = [], samples.table.shape[0]
    if samples.batch is not None and not model.batches:
        why = "is for one site" if model.adaptation else "was fitted without batches"
        notes.append(f"The batch was not used, since the model {why}.")
    new = _sites(model, samples.batch, n) == OWN_SITE
    if model.batches and new.any():
        which = "No batch was given, so all samples"
        if samples.batch is not None:
            names = pd.Series(samples.batch[new]).fillna("missing").unique()
            which = f"{new.sum()} samples ({model.batch_name!r} is {examples(names)})"
        note = f"{which} are predicted as a new batch, whose bias is unknown."
        if len(model.batches) <= FEW_BATCHES:
            note += (
                f" The model saw only {len(model.batches)}, too few to show how "
                "batches differ, so it is cautious and may still be wrong."
            )
        notes.append(f"{note} With several samples of one new site, use adapt.")
    if lopsided := _lopsided_batches(model, _sites(model, samples.batch, n)):
        notes.append(
            f"In training, nearly all samples of the batches {examples(lopsided)} were "
            "of one class, and so their new samples are expected to be. If these were "
            "chosen in another way, give no batch, or fit with priors='equal'."
        )
    if samples.covariates is not None:
        if not model.covariates:
            notes.append("The covariates were not used, since the model has none.")
        notes += unfamiliar_values(samples.covariates, model.covariates)
    return notes
