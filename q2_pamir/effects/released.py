"""The effects in the arrays of formats 2 and 3, as today's records.

Format 2 has the parts `effects` and `abundance`; format 3 adds `evidence` and
`leaders`. Both kept the later of two classes against the earlier, and zero for unknown.
"""

from collections.abc import Mapping
from dataclasses import fields

import numpy as np

from ..numerics.arrays import Array
from .results import (
    ABUNDANCE,
    ANY,
    BETWEEN,
    CURVE,
    NO_LIMIT,
    POOLED,
    SHARE,
    WITHIN,
    Abundance,
    BatchEffects,
    Column,
    Contrast,
    Curves,
    Effects,
    GroupLines,
    Test,
    stack,
)

Arrays = Mapping[str, Array]  # by the stem of the file's name


def from_released(
    arrays: Arrays, names: list[tuple[str, str | None]], sign: int
) -> Effects:
    """`names` are each contrast's subject and baseline, and `sign` turns it to them."""
    contrasts = [_contrast(arrays, k, *pair) for k, pair in enumerate(names)]
    columns = [
        column
        for k, contrast in enumerate(contrasts)
        for column in _columns(arrays, k, contrast, sign)
    ]
    mixed_model, stratum = "evidence-errors" in arrays, contrasts[0].stratum
    known = 1 if any(contrast.tested for contrast in contrasts) else np.nan
    if mixed_model and len(contrasts) > 1:
        q = known * arrays["evidence-any-q-values"]
        columns.append(Column(Test(0, ANY, stratum), {"q": q}))
    curves = None
    if len(arrays["effects-points"]):
        curves = Curves(arrays["effects-points"], arrays["effects-curves"])
        q = known * arrays["effects-bend-q-values"]
        columns.append(Column(Test(0, CURVE, stratum), {"q": q}))
    abundance = None
    if "abundance-trait" in arrays:
        abundance = Abundance(
            *(arrays[f"abundance-{f.name}"] for f in fields(Abundance))
        )
    lines = _lines(arrays)
    return Effects(
        arrays["effects-features"].astype(int),
        contrasts,
        **stack(columns, len(arrays["effects-features"])),
        lead=SHARE if any(contrast.one_sided for contrast in contrasts) else ABUNDANCE,
        unit=float(arrays["effects-unit"][0]),
        kept=float(arrays["effects-kept"][0]),
        incomplete=int(arrays["effects-left-out"][0]),
        far=int(arrays["effects-left-out"][1]),
        varies_within=lines is not None,
        mixed_model=mixed_model,
        curves=curves,
        abundance=abundance,
        batches=_batches(arrays, sign),
        lines=lines,
    )


def _contrast(arrays: Arrays, k: int, subject: str, baseline: str | None) -> Contrast:
    tested = bool(arrays["effects-freedom"][k] > 0)
    if "evidence-errors" not in arrays:
        return Contrast(subject, baseline, tested=tested)
    return Contrast(
        subject,
        baseline,
        WITHIN if arrays["evidence-within"][k] else POOLED,
        estimable=bool(arrays["evidence-errors"][:, k].any()),
        tested=tested,
        one_sided=bool(arrays["evidence-one-sided"][k]),
        disagreements=int(arrays["evidence-disagreements"][k]),
    )


def _columns(arrays: Arrays, k: int, contrast: Contrast, sign: int) -> list[Column]:
    def estimate(name: str) -> Array:
        return arrays[name][:, k] * (sign if contrast.estimable else np.nan)

    def if_tested(name: str) -> Array:
        return arrays[name][:, k] * (1 if contrast.tested else np.nan)

    ends = [sign * if_tested("effects-lower"), sign * if_tested("effects-upper")]
    lower, upper = np.sort(ends, axis=0)
    main = {
        "estimate": estimate("effects-changes"),
        "lower": lower,
        "upper": upper,
        "q": if_tested("effects-q-values"),
    }
    if "evidence-errors" not in arrays:
        return [Column(Test(k, ABUNDANCE, contrast.stratum), main)]

    main |= {"error": if_tested("evidence-errors"), "p": if_tested("evidence-p-values")}
    changes = estimate("evidence-share-changes")
    margins = if_tested("evidence-share-margins")
    shares = {
        "estimate": changes,
        "lower": np.where(np.abs(lower) < NO_LIMIT, changes - margins, lower),
        "upper": np.where(np.abs(upper) < NO_LIMIT, changes + margins, upper),
        "q": if_tested("evidence-share-q-values"),
    }
    columns = [
        Column(Test(k, ABUNDANCE, contrast.stratum), main),
        Column(Test(k, SHARE, contrast.stratum), shares),
    ]
    if arrays["evidence-between-freedom"][k] > 0:
        between = {
            "estimate": estimate("evidence-between-changes"),
            "q": if_tested("evidence-between-q-values"),
        }
        columns.append(Column(Test(k, ABUNDANCE, BETWEEN), between))
    return columns


def _batches(arrays: Arrays, sign: int) -> BatchEffects | None:
    errors = arrays.get("leaders-batch-errors")
    if errors is None or errors.any(axis=0).sum() < 2:
        return None
    known = np.where(errors > 0, 1, np.nan)
    return BatchEffects(
        arrays["leaders-rows"].astype(int),
        arrays["leaders-contrasts"].astype(int),
        known * sign * arrays["leaders-batch-changes"],
        known * errors,
        known * arrays["leaders-batch-margins"],
    )


def _lines(arrays: Arrays) -> GroupLines | None:
    if not len(arrays.get("leaders-groups", [])):
        return None
    return GroupLines(
        arrays["leaders-rows"].astype(int),
        arrays["leaders-groups"].astype(int),
        arrays["leaders-trait"],
        arrays["leaders-shares"],
    )
