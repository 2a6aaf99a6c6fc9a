"""A model's arrays: the file that holds each, and its shape."""

from collections.abc import Iterable
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ...effects.records import Abundance, Effects, Evidence, Leaders
from ...numerics.arrays import Array
from ...predictor.records import Calibration, RobustTransform, SiteModel, Typicality
from ..files import require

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
# The parts that a Fit may lack, by stored name: their class, and the axes of
# each of their arrays. The field `a_b` of the part `c` is the file `c-a-b.npy`.
PARTS: dict[str, tuple[type, dict[str, str]]] = {
    "calibration": (
        Calibration,
        {
            "ceiling": "1",
            "depths": "l",
            "slopes": "lsd",
            "intercepts": "ls",
            "masses": "lm",
            "variance_ratios": "l",
            "reliabilities": "l5",
        },
    ),
    "context": (
        SiteModel,
        {
            "biases": "Bp",
            "covariate_slopes": "Cp",
            "transfers": "B",
            "spreads": "B",
            "trait_means": "BM",
            "trait_slopes": "CM",
            "trait_variances": "B",
            "drifts": "Ld",
            "attenuations": "L",
        },
    ),
    "softening": (
        RobustTransform,
        {"medians": "p", "centres": "p", "scale": "1", "linear": "1"},
    ),
    "effects": (
        Effects,
        {
            "features": "e",
            "changes": "ec",
            "lower": "ec",
            "upper": "ec",
            "q_values": "ec",
            "freedom": "c",
            "kept": "1",
            "left_out": "2",
            "unit": "1",
            "points": "g",
            "curves": "eg",
            "bend_q_values": "e",
        },
    ),
    "evidence": (
        Evidence,
        {
            "errors": "ec",
            "p_values": "ec",
            "any_q_values": "e",
            "share_changes": "ec",
            "share_margins": "ec",
            "share_q_values": "ec",
            "within": "c",
            "between_changes": "ec",
            "between_q_values": "ec",
            "between_freedom": "c",
            "disagreements": "c",
            "one_sided": "c",
        },
    ),
    "leaders": (
        Leaders,
        {
            "rows": "f",
            "contrasts": "f",
            "batch_changes": "fK",
            "batch_errors": "fK",
            "batch_margins": "fK",
            "groups": "v",
            "trait": "v",
            "shares": "fv",
        },
    ),
    "abundance": (
        Abundance,
        {
            "trait": "b",
            "sizes": "b",
            "floor": "1",
            "prevalence": "eb",
            "means": "eb",
            "deviations": "eb",
        },
    ),
    "typicality": (
        Typicality,
        {
            "features": "T",
            "centre": "W",
            "scales": "W",
            "axes": "WA",
            "depths": "D",
            "quantiles": "DQ",
        },
    ),
}
_POSITIVE = (
    "typicality-scales",
    "typicality-depths",
    "noise-variances",
    "prior-variances",
    "support-counts",
    "calibration-depths",
    "calibration-ceiling",
    "calibration-variance-ratios",
)


def field_of(part: str) -> str:
    """Return the field of a Fit that holds a stored part."""
    return {"softening": "transform", "context": "site_model"}.get(part, part)


def file_stem(part: str, field: str) -> str:
    return f"{part}-{field}".replace("_", "-")


def layout(parts: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Return the place and axes of each file of a model that has these `parts`."""
    return _ARRAYS | {
        file_stem(part, field): (f"fit.{field_of(part)}.{field}", axes)
        for part in parts
        for field, axes in PARTS[part][1].items()
    }


def load_array(path: Path, axes: str, lengths: dict[str, int]) -> Array:
    """Read an array whose `axes` have these `lengths`, and add any that are new."""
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
