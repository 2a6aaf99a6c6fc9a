"""What effects are measured against: a class, steady features, or the total load."""

from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np
import pandas as pd

from ...errors import Note, PAMIRError, Scope, examples
from ...numerics.arrays import Array
from ..metadata.columns import restored
from ..metadata.labels import named_positive
from ..options import Options
from ..study import Study
from ..tables.lineages import find_features

_LIKE_LOGARITHMS = 2, 45  # the range of log10 copies a gram, and of qPCR cycles
_NARROW = 4  # real loads span a larger ratio


def read_load(column: pd.Series, samples: Sequence[object]) -> Array:
    """Return each sample's total load. `column` has a row for each of `samples`."""
    load = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    faults = {
        "is missing or not a number": ~np.isfinite(load),
        "is zero or negative": load <= 0,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise PAMIRError(
                f"The total load {column.name!r} {fault} for the samples "
                f"{examples(samples[i] for i in np.flatnonzero(rows))}. Give each a "
                "positive amount, not its logarithm; for one below detection, give "
                "the limit. Or filter those samples out of the table.",
                code="total-load",
            )
    return load


def load_notes(study: Study) -> list[Note]:
    load, (low, high) = study.design.total_load, _LIKE_LOGARITHMS
    if load is None or not low < load.min() <= load.max() < high:
        return []
    if load.max() >= _NARROW * load.min():
        return []
    text = (
        f"The total load {load.name!r} runs only from {load.min():.3g} to "
        f"{load.max():.3g}, as logarithms and qPCR cycles do. If it is either, the "
        "effects are wrong: convert it to copies or cells."
    )
    return [Note("load-like-logarithm", text, Scope.EFFECTS)]


def check_options(study: Study, options: Options) -> None:
    """Refuse options that do not suit the study."""
    if options.priors == "equal" and not study.trait.categorical:
        raise PAMIRError(
            f"priors='equal' is for classes, and {study.trait.name!r} is numeric. "
            "Leave priors unset.",
            code="bad-option",
        )
    named_positive(study.trait.classes, options.positive_class, options.reference_class)
    if options.reference_features is None:
        return
    if study.design.total_load is not None:
        raise PAMIRError(
            "reference_features and total_load both set the scale of the effects. "
            "Give only one of them.",
            code="bad-option",
        )
    absent = reference_counts(study, options.reference_features, slice(None)) == 0
    lacks = "is not detected" if study.table.is_profile else "has no reads"
    # One feature may fail in a few samples, but all must not fail a whole class.
    faults = [
        (f"The reference feature {name!r} {lacks}", zero, len(study))
        for name, zero in zip(options.reference_features, absent.T, strict=True)
    ]
    for k, label in enumerate(study.trait.classes or []):
        members = study.trait.y == k
        lead = f"In the class {label!r}, no reference feature is seen"
        faults.append((lead, absent.all(axis=1) & members, members.sum()))
    for lead, zero, total in faults:
        if zero.sum() > total / 2:
            ids = study.table.sample_ids or range(len(study))
            raise PAMIRError(
                f"{lead} in {zero.sum()} of {total} samples: "
                f"{examples(ids[i] for i in np.flatnonzero(zero))}. Choose "
                "reference_features that nearly every sample has, or filter those "
                "samples out.",
                code="reference-features",
            )


def reference_counts(study: Study, names: Sequence[str], rows: Array | slice) -> Array:
    """Return the counts of the features with these `names`, (rows, names)."""
    table = study.table
    ids = table.feature_ids or [str(j) for j in range(table.shape[1])]
    places = find_features([restored(name, ids) for name in names], ids)
    if (places < 0).any():
        missing = np.array(names, object)[places < 0]
        near = get_close_matches(missing[0], ids) or ids[:3]
        fix = "Check that no filter has removed them."
        if table.rank is not None:
            fix = f"Since rank is {table.rank!r}, name taxa of that rank."
        raise PAMIRError(
            "reference_features names features that the table does not have: "
            f"{examples(missing)}. Its IDs are such as {examples(near)}. {fix}",
            code="reference-features",
        )
    return table.dense(rows, places)
