"""Samples to be predicted, with what is known of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ...core.arithmetic.arrays import Array
from ..metadata.columns import as_text
from ..metadata.covariates import CovariateCoding, read_covariates
from ..tables.counts import CountTable
from .assembly import match_samples


@dataclass(frozen=True)
class NewSamples:
    table: CountTable
    batch: Array | None = None  # (n,) text, or NaN where it is unknown
    covariates: pd.DataFrame | None = None  # as `read_covariates` gives them


def assemble_samples(
    table: CountTable,
    batch: pd.Series | None,
    covariates: pd.DataFrame | None,
    codings: Sequence[CovariateCoding],
    missing_values: Sequence[str] | None,
) -> NewSamples:
    """Match metadata to `table` by sample ID. A sample with no row has only gaps."""
    ids, names = table.sample_ids or [], None
    if batch is not None:
        match_samples(ids, batch, "ignore")
        names = as_text(batch, missing_values).reindex(ids).to_numpy()
    if covariates is not None:
        match_samples(ids, pd.Series(0, covariates.index, name="covariates"), "ignore")
        covariates = read_covariates(covariates, missing_values, codings, ids)
    return NewSamples(table, names, covariates)
