"""Checks that a model's files, each sound by itself, agree with each other."""

from dataclasses import replace

import numpy as np

from ...model.effects import contrasts_of, feature_places
from ...model.record import Model
from ...numerics.arrays import Array
from ..files import require
from .arrays import file_stem
from .header import HEADER


def check_consistency(
    model: Model, arrays: dict[str, Array], lengths: dict[str, int]
) -> None:
    sized = model.features.width == lengths["p"]
    require(sized, "modelled.npy", "it does not match the shape of the other arrays")
    filled = all(lengths.get(axis, 1) >= 1 for axis in "drntl")
    require(
        filled and min(lengths["p"], lengths["s"]) >= 2, HEADER, "an array is empty"
    )
    held_out = lengths["h"] in (0, lengths["n"])
    require(held_out, "held-out-axes.npy", "its shape does not match the samples")
    for name in ("support-values", "calibration-depths", "typicality-depths"):
        rising = name not in arrays or (np.diff(arrays[name]) >= 0).all()
        require(rising, f"{name}.npy", "its values do not rise")
    sites = model.fit.site_model
    levels = len(sites.drifts) == lengths.get("l", 0)
    require(levels, "context-drifts.npy", "its shape does not match the depths")
    for name in ("transfers", "spreads", "trait_variances"):
        signed = (getattr(sites, name) >= 0).all()
        require(
            signed, f"{file_stem('context', name)}.npy", "it holds a negative value"
        )
    if (shares := arrays.get("calibration-reliabilities")) is not None:
        sound = (shares >= 0).all() and np.allclose(shares.sum(axis=1), 1)
        require(
            sound, "calibration-reliabilities.npy", "it does not hold probabilities"
        )
    _check_effects(model)
    if (population := model.fit.typicality) is not None:
        known = bool(np.isin(population.features, np.arange(lengths["F"])).all())
        known = (
            known
            and lengths["W"] == len(set(population.features)) + 2 == lengths["T"] + 2
        )
        require(known, "typicality-features.npy", "it does not match the features")
        sound = (
            min(population.quantiles.shape) >= 2
            and (np.diff(population.quantiles) >= 0).all()
        )
        require(sound, "typicality-quantiles.npy", "its values do not rise")


def _check_effects(model: Model) -> None:
    effects, abundance = model.fit.effects, model.fit.abundance
    classes = len(model.classes or [])
    if effects is not None:
        own = np.isin(np.arange(len(model.features.modelled)), effects.features)
        places = feature_places(replace(model.features, modelled=own))
        known = np.array_equal(places, effects.features)
        require(known, "effects-features.npy", "it does not match the features")
        sized = len(effects.freedom) == len(contrasts_of(model))
        require(sized, "effects-changes.npy", "it does not match the classes")
    if (leaders := model.fit.leaders) is not None:
        rows, columns = (0, 0) if effects is None else effects.changes.shape
        known = bool(np.isin(leaders.rows, np.arange(rows)).all())
        known &= bool(np.isin(leaders.contrasts, np.arange(columns)).all())
        known &= leaders.batch_changes.shape[1] in (0, len(model.batches))
        require(known, "leaders-rows.npy", "it does not match the effects")
    if abundance is not None and classes:
        known = bool(np.isin(abundance.trait, np.arange(classes)).all())
        require(known, "abundance-trait.npy", "it does not match the classes")
