"""The files of a PAMIRModel: a JSON header and plain arrays."""

from dataclasses import asdict, replace
from operator import attrgetter
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ..core.arithmetic.arrays import Array
from ..core.structures import (
    Abundance,
    Calibration,
    Context,
    Effects,
    Fit,
    Gaussian,
    Parameters,
    Placements,
    Softening,
    Support,
    Trace,
    Typicality,
)
from ..inputs.covariates import Coding
from ..inputs.features import FeatureMap
from ..inputs.options import SAMPLERS
from ..model.effects import feature_places
from ..model.labels import typed_labels
from ..model.record import Model
from .files import read_header, require, require_entries, require_names, write_header

VERSION = 2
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
# The parts that a Fit may lack, by its field's name: their class, and the axes of
# each of their arrays. The field `a_b` of the part `c` is the file `c-a-b.npy`.
_PARTS: dict[str, tuple[type, dict[str, str]]] = {
    "calibration": (
        Calibration,
        {
            "ceiling": "1",
            "depths": "l",
            "slopes": "lsd",
            "intercepts": "ls",
            "masses": "lm",
            "variance_ratios": "l",
        },
    ),
    "context": (
        Context,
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
    "softening": (Softening, {"medians": "p", "centres": "p", "scale": "1"}),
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
            "points": "g",
            "curves": "eg",
            "bend_q_values": "e",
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
_HEADER_KINDS = {
    "trait": str,
    "classes": list | None,
    "groups": str | None,
    "left_out": dict,
    "options": dict,
    "chosen": dict,
    "sampler": str,
    "seed": int,
    "parts": list,
    "converged": bool,
    "features": list,
    "label_type": str,
    "named": bool,
    "integrated": bool,
    "batch": str | None,
    "batches": list,
    "covariates": list,
    "missing_values": list | None,
    "notes": list,
    "adaptation": dict | None,
}


def _file(part: str, field: str) -> str:
    return f"{part}-{field}".replace("_", "-")


def _layout(parts: list[str]) -> dict[str, tuple[str, str]]:
    return _ARRAYS | {
        _file(part, field): (f"fit.{part}.{field}", axes)
        for part in parts
        for field, axes in _PARTS[part][1].items()
    }


def _migrated(header: dict[str, Any]) -> dict[str, Any]:
    """Give a version 1 header the entries that it did not have."""
    if header["format_version"] > 1:
        return header
    return header | {
        "parts": ["calibration"] if header["calibrated"] else [],
        "label_type": "object",
        "named": True,
        "integrated": False,
        "batch": None,
        "batches": [],
        "covariates": [],
        "missing_values": None,
        "notes": [],
        "adaptation": None,
    }


def save_model(model: Model, folder: Path) -> None:
    fit = model.fit
    parts = [part for part in _PARTS if getattr(fit, part) is not None]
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
        "parts": parts,
        "label_type": model.label_type,
        "named": model.named,
        "integrated": fit.integrated,
        "batch": model.batch_name,
        "batches": model.batches,
        "covariates": [asdict(coding) for coding in model.covariates],
        "missing_values": model.missing_values,
        "notes": model.notes,
        "adaptation": model.adaptation,
    }
    for name in _layout(list(_PARTS)):  # of a model that was saved here before
        (folder / f"{name}.npy").unlink(missing_ok=True)
    write_header(folder / HEADER, VERSION, header)
    for name, (place, _) in _layout(parts).items():
        values = np.ascontiguousarray(attrgetter(place)(model), dtype="<f8")
        np.save(folder / f"{name}.npy", values, allow_pickle=False)


def load_model(folder: Path) -> Model:
    """Read and check a model. Nothing in its files is run or unpickled."""
    header = _migrated(read_header(folder / HEADER, VERSION, {"calibrated": bool}))
    require_entries(header, HEADER, _HEADER_KINDS)
    require_names(header["parts"], HEADER, "the parts")
    require(set(header["parts"]) <= set(_PARTS), HEADER, "it names an unknown part")
    require_names(header["features"], HEADER, "the feature IDs")
    require_names(header["classes"] or [], HEADER, "the classes")
    typed = typed_labels(header["classes"] or [], header["label_type"]) is not None
    require(typed, HEADER, "the classes are not of its label_type")
    require(header["sampler"] in SAMPLERS, HEADER, "its sampler is unknown")
    described = {"dimensions", "basis", "degree", "shrinkage"} <= set(header["chosen"])
    require(described, HEADER, "'chosen' is incomplete")
    tallies = all(type(count) is int for count in header["left_out"].values())
    require(tallies, HEADER, "'left_out' does not hold counts")

    require_names(header["batches"], HEADER, "the batches")
    adaptation = header["adaptation"]
    if adaptation is not None:
        require_entries(
            adaptation, HEADER, {"samples": int, "labelled": int, "notes": list}
        )
    if "context" not in header["parts"]:
        require(header["format_version"] == 1, HEADER, "it lacks the part 'context'")

    lengths = {"F": len(header["features"]), "m": 101, "1": 1}
    lengths |= {"B": len(header["batches"]) + 2, "C": len(header["covariates"])}
    lengths["M"] = len(header["classes"] or [0])
    if header["classes"] is not None:
        lengths["s"] = len(header["classes"])
    arrays = {
        name: _load_array(folder / f"{name}.npy", axes, lengths)
        for name, (_, axes) in _layout(header["parts"]).items()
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
    parts: dict[str, Any] = {
        part: kind(**{field: arrays[_file(part, field)] for field in fields})
        if part in header["parts"]
        else None
        for part, (kind, fields) in _PARTS.items()
    }
    support = Support(*take("support-values", "support-counts", "support-basis"))
    if parts["context"] is None:
        parts["context"] = Context.plain(
            support.log_odds if header["classes"] else np.zeros(1),
            len(noise.mean),
            len(arrays.get("calibration-depths", [])),
            len(arrays["beta"]),
        )
    fit = Fit(
        parameters=Parameters(noise, *take("loadings", "weights", "beta")),
        prior=Gaussian(*take("prior-mean", "prior-factors", "prior-variances")),
        support=support,
        loading_margins=arrays["loading-margins"],
        placements=Placements(
            *take("training-trait", "training-axes", "held-out-axes")
        ),
        trace=Trace(
            arrays["trace-objective"], arrays["trace-acceptance"], header["converged"]
        ),
        sampler=header["sampler"],
        seed=header["seed"],
        chosen=header["chosen"],
        integrated=header["integrated"],
        **parts,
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
        label_type=header["label_type"],
        named=header["named"],
        batch_name=header["batch"],
        batches=header["batches"],
        covariates=[_coding(entry) for entry in header["covariates"]],
        missing_values=header["missing_values"],
        notes=header["notes"],
        adaptation=header["adaptation"],
    )


def _coding(entry: Any) -> Coding:
    require(isinstance(entry, dict), HEADER, "a covariate is not described")
    require_entries(entry, HEADER, {"name": str, "points": list, "values": list})
    points, values = entry["points"], entry["values"]
    sound = len(points) == len(values) > 1 and set(map(type, points)) in (
        {str},
        {float},
    )
    sound = sound and set(map(type, values)) == {float} and np.isfinite(values).all()
    if sound and isinstance(points[0], float):
        sound = np.isfinite(points).all() and points == sorted(points)
    sound = sound and len(set(points)) == len(points)
    require(sound, HEADER, f"the covariate {entry['name']!r} is not soundly coded")
    return Coding(entry["name"], points, values)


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
    for name in ("support-values", "calibration-depths", "typicality-depths"):
        rising = name not in arrays or (np.diff(arrays[name]) >= 0).all()
        require(rising, f"{name}.npy", "its values do not rise")
    kinds = {(coding.name, coding.numeric) for coding in model.covariates}
    require(
        len(kinds) == len(model.covariate_names), HEADER, "a covariate is of two kinds"
    )
    texts = [*model.notes, *(model.missing_values or [])]
    texts += model.adaptation["notes"] if model.adaptation else []
    require(
        set(map(type, texts)) <= {str}, HEADER, "a note or missing value is not text"
    )
    context = model.fit.context
    levels = len(context.drifts) == lengths.get("l", 0)
    require(levels, "context-drifts.npy", "its shape does not match the depths")
    for name in ("transfers", "spreads", "trait_variances"):
        signed = (getattr(context, name) >= 0).all()
        require(signed, f"{_file('context', name)}.npy", "it holds a negative value")
    _check_effects(model)
    if (law := model.fit.typicality) is not None:
        known = np.isin(law.features, np.arange(lengths["F"])).all()
        known = known and lengths["W"] == len(set(law.features)) + 2 == lengths["T"] + 2
        require(known, "typicality-features.npy", "it does not match the features")
        sound = min(law.quantiles.shape) >= 2 and (np.diff(law.quantiles) >= 0).all()
        require(sound, "typicality-quantiles.npy", "its values do not rise")


def _check_effects(model: Model) -> None:
    effects, abundance = model.fit.effects, model.fit.abundance
    classes = len(model.classes or [])
    if effects is not None:
        own = np.isin(np.arange(len(model.features.modelled)), effects.features)
        places = feature_places(replace(model.features, modelled=own))
        known = np.array_equal(places, effects.features)
        require(known, "effects-features.npy", "it does not match the features")
        sized = len(effects.freedom) == (classes if classes > 2 else 1)
        require(sized, "effects-changes.npy", "it does not match the classes")
    if abundance is not None and classes:
        known = bool(np.isin(abundance.trait, np.arange(classes)).all())
        require(known, "abundance-trait.npy", "it does not match the classes")
