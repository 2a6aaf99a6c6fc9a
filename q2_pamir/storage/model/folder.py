"""From a model to a folder of files, and back."""

from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from ...model.record import Model
from ...numerics.arrays import Array
from ...paper.records import Gaussian, Parameters, Support, Trace
from ...predictor.held_out import NORMAL
from ...predictor.records import Fit, Placements, SiteModel
from ...study.tables.features import FeatureMap
from ..files import write_header
from .arrays import PARTS, field_of, file_stem, layout, load_array
from .consistency import check_consistency
from .header import HEADER, VERSION, header_of, load_header

_RELIABILITIES = "calibration-reliabilities"


def save_model(model: Model, folder: Path) -> None:
    header = header_of(model)
    for name in layout(PARTS):  # of a model that was saved here before
        (folder / f"{name}.npy").unlink(missing_ok=True)
    write_header(folder / HEADER, VERSION, header)
    for name, (place, _) in layout(header["parts"]).items():
        values = np.ascontiguousarray(attrgetter(place)(model), dtype="<f8")
        np.save(folder / f"{name}.npy", values, allow_pickle=False)


def load_model(folder: Path) -> Model:
    """Read and check a model. Nothing in its files is run or unpickled."""
    header = load_header(folder)
    lengths = {"F": len(header["features"]), "m": 101, "1": 1, "2": 2, "5": 5}
    lengths |= {"B": len(header["batches"]) + 2, "C": len(header["covariates"])}
    lengths["M"] = len(header["classes"] or [0])
    if header["classes"] is not None:
        lengths["s"] = len(header["classes"])
    files = layout(header["parts"])
    normal = header["format_version"] < 3 and files.pop(_RELIABILITIES, None)
    arrays = {
        name: load_array(folder / f"{name}.npy", axes, lengths)
        for name, (_, axes) in files.items()
    }
    if normal:  # the rule of versions 1 and 2 has no heavy tails
        arrays[_RELIABILITIES] = np.tile(NORMAL, (lengths["l"], 1))
    model = _assemble(header, arrays)
    check_consistency(model, arrays, lengths)
    return model


def _assemble(header: dict[str, Any], arrays: dict[str, Array]) -> Model:
    def take(*names: str) -> list[Array]:
        return [arrays[name] for name in names]

    noise = Gaussian(*take("mean", "noise-factors", "noise-variances"))
    parts: dict[str, Any] = {
        field_of(part): kind(
            **{field: arrays[file_stem(part, field)] for field in fields}
        )
        if part in header["parts"]
        else None
        for part, (kind, fields) in PARTS.items()
    }
    support = Support(*take("support-values", "support-counts", "support-basis"))
    if parts["site_model"] is None:
        parts["site_model"] = SiteModel.plain(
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
        covariates=header["covariates"],
        missing_values=header["missing_values"],
        notes=header["notes"],
        adaptation=header["adaptation"],
    )
