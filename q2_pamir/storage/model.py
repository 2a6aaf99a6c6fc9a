"""The files of a PAMIRModel: a JSON header and plain arrays.

What they hold follows from the fields of `Model` and of the records within it.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import PAMIRError
from ..model.effects import check_effects
from ..model.record import Model, typed_labels
from ..study.metadata.covariates import CovariateCoding
from ..study.options import SAMPLERS
from . import upgrades
from .fields import PARTS, Reader, Writer, from_json
from .files import (
    read_header,
    replacing,
    require,
    require_names,
    write_array,
    write_header,
)

VERSION = 4
HEADER = "model.json"
# Where a released name is not the record's name and the field's. A record that has
# no name here adds none to those of its fields.
NAMES = {
    "fit": "",
    "features": "",
    "parameters": "",
    "ids": "features",
    "trait-name": "trait",
    "groups-name": "groups",
    "batch-name": "batch",
    "noise-mean": "mean",
    "placements": "training",
    "training-held-out-axes": "held-out-axes",
    "trace-converged": "converged",
    "site-model": "context",
    "transform": "softening",
}


def save_model(model: Model, folder: Path) -> None:
    """Put `model` in the place of any in `folder`, or else fail and change nothing."""
    features = replace(model.features, ids=model.features.labels())
    writer = Writer(NAMES)
    writer.record(replace(model, features=features))
    writer.header[PARTS].append("context")
    writer.header["calibrated"] = model.fit.calibration is not None
    with replacing(folder, _files_of_model(folder)) as beside:
        write_header(beside / HEADER, VERSION, writer.header)
        for name, values in writer.arrays.items():
            write_array(beside / f"{name}.npy", values)


def _files_of_model(folder: Path) -> list[str]:
    """Name the files of a model that was saved here, and none of the user's own."""
    reader = Reader(folder / HEADER, {}, NAMES)
    with suppress(PAMIRError):
        _read(reader)
    return [HEADER, *reader.files]


def load_model(folder: Path) -> Model:
    """Read and check a model. Nothing in its files is run or unpickled."""
    model = _read(Reader(folder / HEADER, {}, NAMES))
    _check_predictor(model)
    problem = check_effects(model)
    require(problem is None, HEADER, str(problem))
    return model


def _read(reader: Reader) -> Model:
    reader.header = read_header(reader.path, VERSION)
    upgrades.before_reading_model(reader)
    from_json(reader.header.get(PARTS), list[str], HEADER, PARTS)
    model = reader.record(Model)
    _check_labels(model)
    _check_lengths(model, reader.lengths)
    return upgrades.after_reading_model(model, reader)


def _check_labels(model: Model) -> None:
    classes = model.classes or []
    require_names(model.features.labels(), HEADER, "the feature IDs")
    require_names(classes, HEADER, "the classes")
    require_names(model.batches, HEADER, "the batches")
    typed = typed_labels(classes, model.label_type) is not None
    require(typed, HEADER, "the classes are not of its label_type")
    known = model.positive in (classes if len(classes) == 2 else []) + [None]
    require(known, HEADER, "its positive class is not one of two classes")
    require(model.fit.sampler in SAMPLERS, HEADER, "its sampler is unknown")
    described = {"dimensions", "basis", "degree", "shrinkage"} <= set(model.fit.chosen)
    require(described, HEADER, "'chosen' is incomplete")
    for coding in model.covariates:
        problem = f"the covariate {coding.name!r} is not soundly coded"
        require(_is_sound(coding), HEADER, problem)
    kinds = {(coding.name, coding.numeric) for coding in model.covariates}
    require(len(kinds) == len(dict(kinds)), HEADER, "a covariate is of two kinds")


def _is_sound(coding: CovariateCoding) -> bool:
    points = coding.points
    if not len(points) == len(set(points)) == len(coding.values) > 1:
        return False
    return not coding.numeric or points == sorted(points)


def _check_lengths(model: Model, lengths: dict[str, int]) -> None:
    """Check the arrays' named axes against what the header counts."""
    sized = model.features.width == lengths["p"]
    require(sized, "modelled.npy", "it does not match the shape of the other arrays")
    counted = {
        "features": len(model.features.ids or []),
        "sites": len(model.batches) + 2,
        "covariates": len(model.covariates),
        "means": len(model.classes) if model.classes else 1,
        "s": len(model.classes) if model.classes else lengths["s"],
        "levels": 0 if model.fit.calibration is None else max(lengths["levels"], 1),
    }
    for axis, count in counted.items():
        matches = lengths.get(axis, count) == count
        require(matches, HEADER, f"it does not match the arrays' shape along {axis!r}")
    filled = all(lengths[axis] >= 1 for axis in ("d", "r", "n", "iterations"))
    filled = filled and min(lengths["p"], lengths["s"]) >= 2
    require(filled, HEADER, "an array is empty")


def _check_predictor(model: Model) -> None:
    fit = model.fit
    held_out = len(fit.placements.held_out_axes) in (0, len(fit.placements.axes))
    require(held_out, "held-out-axes.npy", "its shape does not match the samples")
    if fit.calibration is not None:
        sound = np.allclose(fit.calibration.reliabilities.sum(axis=1), 1)
        require(sound, "calibration-reliabilities.npy", "its rows do not sum to 1")
    if (population := fit.typicality) is not None:
        places = population.features
        known = bool(np.isin(places, np.arange(len(model.features.modelled))).all())
        known = known and len(set(places)) == len(places) == len(population.centre) - 2
        require(known, "typicality-features.npy", "it does not match the features")
        filled = min(population.quantiles.shape) >= 2
        require(filled, "typicality-quantiles.npy", "it has too few values")
