"""A model's header: its labels and options, and which parts it has."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...model.record import Model, typed_labels
from ...study.metadata.covariates import CovariateCoding
from ...study.options import SAMPLERS
from ..files import read_header, require, require_entries, require_names
from .arrays import PARTS, field_of

VERSION = 3
HEADER = "model.json"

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


def header_of(model: Model) -> dict[str, Any]:
    fit = model.fit
    return {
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
        "parts": [part for part in PARTS if getattr(fit, field_of(part)) is not None],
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


def load_header(folder: Path) -> dict[str, Any]:
    """Read and check a header, and return it in the terms of this `VERSION`."""
    header = _migrated(read_header(folder / HEADER, VERSION, {"calibrated": bool}))
    require_entries(header, HEADER, _HEADER_KINDS)
    require_names(header["parts"], HEADER, "the parts")
    require(set(header["parts"]) <= set(PARTS), HEADER, "it names an unknown part")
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
    header["covariates"] = [_coding(entry) for entry in header["covariates"]]
    kinds = {(coding.name, coding.numeric) for coding in header["covariates"]}
    require(len(kinds) == len(dict(kinds)), HEADER, "a covariate is of two kinds")
    texts = header["notes"] + (header["missing_values"] or [])
    texts += adaptation["notes"] if adaptation else []
    require(
        set(map(type, texts)) <= {str}, HEADER, "a note or missing value is not text"
    )
    return header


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


def _coding(entry: Any) -> CovariateCoding:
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
    return CovariateCoding(entry["name"], points, values)
