"""The files of a PAMIRModel: a JSON header and plain arrays."""

from operator import attrgetter
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ..core.arithmetic.arrays import Array
from ..core.structures import (
    Calibration,
    Fit,
    Gaussian,
    Parameters,
    Placements,
    Support,
    Trace,
)
from ..inputs.features import FeatureMap
from ..inputs.options import SAMPLERS
from ..model.record import Model
from .files import read_header, require, require_names, write_header

VERSION = 1
HEADER = "model.json"

# File name: where it lives in a Model, and a letter for each axis's length.
_ARRAYS = {
    "prevalence": ("features.prevalence", "F"),
    "modelled": ("features.modelled", "F"),
    "mean": ("fit.parameters.noise.mean", "p"),
    "noise-factors": ("fit.parameters.noise.factors", "qp"),
    "noise-variances": ("fit.parameters.noise.variances", "p"),
    "loadings": ("fit.parameters.loadings", "pd"),
    "loading-margins": ("fit.loading_margins", "pd"),
    "weights": ("fit.parameters.weights", "pd"),
    "beta": ("fit.parameters.beta", "dr"),
    "prior-mean": ("fit.prior.mean", "p"),
    "prior-factors": ("fit.prior.factors", "kp"),
    "prior-variances": ("fit.prior.variances", "p"),
    "support-values": ("fit.support.values", "s"),
    "support-counts": ("fit.support.counts", "s"),
    "support-basis": ("fit.support.basis", "sr"),
    "training-trait": ("fit.placements.trait", "n"),
    "training-axes": ("fit.placements.axes", "nd"),
    "held-out-axes": ("fit.placements.held_out_axes", "hd"),
    "trace-objective": ("fit.trace.objective", "t"),
    "trace-acceptance": ("fit.trace.acceptance", "t"),
}
_CALIBRATION_ARRAYS = {
    "calibration-ceiling": ("fit.calibration.ceiling", "1"),
    "calibration-depths": ("fit.calibration.depths", "l"),
    "calibration-slopes": ("fit.calibration.slopes", "lsd"),
    "calibration-intercepts": ("fit.calibration.intercepts", "ls"),
    "calibration-masses": ("fit.calibration.masses", "lm"),
    "calibration-variance-ratios": ("fit.calibration.variance_ratios", "l"),
}
_POSITIVE = (
    "noise-variances",
    "prior-variances",
    "support-counts",
    "calibration-depths",
    "calibration-ceiling",
    "calibration-variance-ratios",
)
_HEADER_KINDS = {
    "trait": str,
    "classes": list | None,
    "groups": str | None,
    "left_out": dict,
    "options": dict,
    "chosen": dict,
    "sampler": str,
    "seed": int,
    "calibrated": bool,
    "converged": bool,
    "features": list,
}


def _layout(calibrated: bool) -> dict[str, tuple[str, str]]:
    return _ARRAYS | (_CALIBRATION_ARRAYS if calibrated else {})


def save_model(model: Model, folder: Path) -> None:
    fit = model.fit
    header = {
        "trait": model.trait_name,
        "classes": model.classes,
        "groups": model.groups_name,
        "left_out": model.left_out,
        "options": model.options,
        "chosen": fit.chosen,
        "sampler": fit.sampler,
        "seed": fit.seed,
        "calibrated": fit.calibration is not None,
        "converged": fit.trace.converged,
        "features": model.features.labels(),
    }
    write_header(folder / HEADER, VERSION, header)
    for name, (place, _) in _layout(fit.calibration is not None).items():
        values = np.ascontiguousarray(attrgetter(place)(model), dtype="<f8")
        np.save(folder / f"{name}.npy", values, allow_pickle=False)


def load_model(folder: Path) -> Model:
    """Read and check a model. Nothing in its files is run or unpickled."""
    header = read_header(folder / HEADER, VERSION, _HEADER_KINDS)
    require_names(header["features"], HEADER, "the feature IDs")
    require_names(header["classes"] or [], HEADER, "the classes")
    require(header["sampler"] in SAMPLERS, HEADER, "its sampler is unknown")
    described = {"dimensions", "basis", "degree", "shrinkage"} <= set(header["chosen"])
    require(described, HEADER, "'chosen' is incomplete")
    tallies = all(type(count) is int for count in header["left_out"].values())
    require(tallies, HEADER, "'left_out' does not hold counts")

    lengths = {"F": len(header["features"]), "m": 101, "1": 1}
    if header["classes"] is not None:
        lengths["s"] = len(header["classes"])
    arrays = {
        name: _load_array(folder / f"{name}.npy", axes, lengths)
        for name, (_, axes) in _layout(header["calibrated"]).items()
    }
    model = _assemble(header, arrays)
    _check_consistency(model, arrays, lengths)
    return model


def _load_array(path: Path, axes: str, lengths: dict[str, int]) -> Array:
    try:
        # Mapping reads only the header, so a false shape allocates nothing.
        mapped = np.lib.format.open_memmap(path, mode="r")
    except (OSError, ValueError, OverflowError, SyntaxError, TokenError) as error:
        problem = f"it is missing, truncated or not a plain numeric array ({error})"
        require(False, path.name, problem)
    require(mapped.dtype.kind == "f", path.name, "it does not hold floats")
    require(mapped.ndim == len(axes), path.name, f"its shape is {mapped.shape}")
    expected = tuple(map(lengths.setdefault, axes, mapped.shape))
    problem = f"its shape is {mapped.shape}, and the other files call for {expected}"
    require(mapped.shape == expected, path.name, problem)
    values = np.array(mapped, dtype=float, order="C")
    require(np.isfinite(values).all(), path.name, "it holds a non-finite value")
    if path.stem in _POSITIVE:
        require((values > 0).all(), path.name, "it holds a value that is not positive")
    return values


def _assemble(header: dict[str, Any], arrays: dict[str, Array]) -> Model:
    def take(*names: str) -> list[Array]:
        return [arrays[name] for name in names]

    noise = Gaussian(*take("mean", "noise-factors", "noise-variances"))
    fit = Fit(
        Parameters(noise, *take("loadings", "weights", "beta")),
        Gaussian(*take("prior-mean", "prior-factors", "prior-variances")),
        Support(*take("support-values", "support-counts", "support-basis")),
        Calibration(*take(*_CALIBRATION_ARRAYS)) if header["calibrated"] else None,
        arrays["loading-margins"],
        Placements(*take("training-trait", "training-axes", "held-out-axes")),
        Trace(
            arrays["trace-objective"], arrays["trace-acceptance"], header["converged"]
        ),
        header["sampler"],
        header["seed"],
        header["chosen"],
    )
    features = FeatureMap(
        header["features"], arrays["prevalence"], arrays["modelled"] != 0
    )
    return Model(
        fit,
        features,
        header["classes"],
        header["trait"],
        header["groups"],
        header["options"],
        header["left_out"],
    )


def _check_consistency(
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
    for name in ("support-values", "calibration-depths"):
        rising = name not in arrays or (np.diff(arrays[name]) >= 0).all()
        require(rising, f"{name}.npy", "its values do not rise")
