"""New samples' batches and covariates, in a model's own terms."""

import numpy as np
import pandas as pd

from ..errors import PAMIRError, examples
from ..numerics.arrays import Array, normalise
from ..predictor.prediction import Circumstances
from ..predictor.records import ANY_SITE, OWN_SITE
from ..predictor.trait_prior import log_prior
from ..study.assembly import NewSamples
from ..study.limits import FEW_BATCHES
from ..study.metadata.columns import find_levels
from ..study.metadata.covariates import code, unfamiliar_values
from ..study.tables.counts import CountTable
from ..study.tables.features import FeatureMap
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


# Features that a model leans on, and that a new table lacks altogether.
#
# A laboratory that cannot detect a marker makes every sample look like a host without
# it. No one sample is strange, so only the whole table can show this.


_LEAST_SHARE = 0.1  # of the separation
_CHANCE = 1e-3


def absent_feature_notes(model: Model, table: CountTable) -> list[str]:
    features, parameters = model.features, model.fit.parameters
    prevalence = features.prevalence[features.modelled]
    totals = np.asarray(table.matrix.sum(axis=0, dtype=float)).ravel()
    totals = (features.pooling(table).T @ totals)[: len(prevalence)]
    # A sample counts for less if it is too shallow to show what training's did.
    usual = 1 if model.fit.calibration is None else model.fit.calibration.depths[-1]
    samples = np.minimum(table.reads / usual, 1).sum()
    absent = (totals == 0) & ((1 - np.minimum(prevalence, 0.9)) ** samples < _CHANCE)

    # Γ'W = I, so these products are each feature's share of an axis's separation.
    signals = np.sum(parameters.beta**2, axis=1) + 1e-300
    shares = (parameters.loadings * parameters.weights) @ signals / signals.sum()
    shares = np.abs(shares[: len(prevalence)]) * absent
    if shares.sum() < _LEAST_SHARE:
        return []
    labels = np.array(features.labels(), object)[features.modelled]
    leading = labels[np.argsort(-shares, kind="stable")[: min(absent.sum(), 3)]]
    return [
        f"No sample has a read of {absent.sum():,} of the model's features, above all "
        f"{examples(leading)}, which were common in training and carry about "
        f"{min(shares.sum(), 1):.0%} of its signal. If this table's primers or "
        "pipeline cannot detect them, its predictions are wrong, however sure they "
        "look. Then fit again without them."
    ]


# What to tell the user about how a new table meets a model's features.


_LOW_IN_TABLE = 0.7
_LOW_IN_SAMPLE = 0.5


def overlap_notes(
    features: FeatureMap, table: CountTable, anonymous: bool = False
) -> list[str]:
    """Say which features were matched inexactly, and whether much is unknown.

    Notes that a model is to keep are `anonymous`: they name no sample.
    """
    matching = features.match(table)
    notes = [
        f"{len(pairs):,} of the table's features {how}: "
        + "; ".join(f"{new!r} as {known!r}" for new, known in pairs[:3])
        + (f"; and {len(pairs) - 3:,} more." if len(pairs) > 3 else ".")
        for pairs, how in [
            (
                matching.respelled,
                "matched the model's but for separators, spacing or rank prefixes",
            ),
            (
                matching.renamed,
                "matched the model's by their lower ranks, as the higher ones differ",
            ),
        ]
        if pairs
    ]
    known = features.known(matching)
    return notes + _unknown_reads(table, known, anonymous)


def _unknown_reads(table: CountTable, known: Array, anonymous: bool) -> list[str]:
    reads, known_reads = table.reads, table.reads_in(known)
    low = np.flatnonzero(known_reads < _LOW_IN_SAMPLE * reads)
    if not len(low) and known_reads.sum() >= _LOW_IN_TABLE * reads.sum():
        return []
    note = (
        f"{1 - known_reads.sum() / reads.sum():.0%} of the table's reads are in "
        "features unknown to the model"
    )
    if table.feature_ids:
        sizes = np.asarray(table.matrix.sum(axis=0, dtype=float)).ravel() * ~known
        largest = [j for j in np.argsort(-sizes, kind="stable")[:3] if sizes[j] > 0]
        note += f", above all {examples(table.feature_ids[j] for j in largest)}"
    if len(low):
        names = [table.sample_ids[i] for i in low] if table.sample_ids else low
        note += f". Most reads are unknown in {len(low):,} of {len(reads):,} samples"
        note += "" if anonymous else f" ({examples(names, 3)})"
    return [
        f"{note}. Predictions from so little may be poor: see each sample's "
        "known-fraction. Check that both tables were made with the same primers, "
        "pipeline and reference."
    ]
