"""plot-cv-error, plot-loadings, plot-predictions and evaluate-predictions."""

from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import qiime2
from q2_types.feature_table import BIOMV210Format

from ...model.record import Model
from ...storage.validation import Validation
from ..reading import read_samples

if TYPE_CHECKING:
    from ...reports.common.page import Page


def plot_cv_error(output_dir: str, results: Validation) -> None:
    from ...reports.accuracy.validation import validation_page

    _render(validation_page(Path(output_dir), results))


def plot_loadings(output_dir: str, model: Model, taxonomy: pd.DataFrame = None) -> None:
    from ...reports.features.loadings import loadings_page

    _render(loadings_page(Path(output_dir), model, _lineages(taxonomy)))


def plot_predictions(
    output_dir: str,
    table: BIOMV210Format,
    model: Model,
    taxonomy: pd.DataFrame = None,
    batch: qiime2.MetadataColumn = None,
    covariates: qiime2.Metadata = None,
) -> None:
    samples = read_samples(table, model, batch, covariates)
    from ...reports.new_samples.predictions import predictions_page

    _render(predictions_page(Path(output_dir), model, samples, _lineages(taxonomy)))


def evaluate_predictions(
    output_dir: str,
    predictions: pd.DataFrame,
    metadata: qiime2.MetadataColumn,
    missing_samples: str = "error",
    missing_values: list[str] | None = None,
    positive_class: str | None = None,
    groups: qiime2.MetadataColumn = None,
    batch: qiime2.MetadataColumn = None,
) -> None:
    from ...reports.accuracy.evaluation import evaluation_page
    from ...study.assembly import attach_truth, match_samples
    from ...study.metadata.columns import read_groups
    from ...validation.assessment import assess_cohort

    truth = metadata.to_series()
    given = {"groups": groups, "batch": batch}
    columns = {role: c.to_series() for role, c in given.items() if c is not None}
    for column in columns.values():
        if missing_samples == "ignore":
            known = match_samples(list(truth.index), column, missing_samples)
            truth = truth[known]
    frame, left_out = attach_truth(predictions, truth, missing_samples, missing_values)
    for role, column in columns.items():
        labels = read_groups(column, list(frame.index), missing_values, role)
        frame[role.removesuffix("s")] = labels
    names = {role: str(column.name) for role, column in columns.items()}
    assessed = assess_cohort(frame, metadata.name, positive_class, **names)
    _render(evaluation_page(Path(output_dir), assessed, left_out))


def _lineages(taxonomy: pd.DataFrame | None) -> dict[str, str] | None:
    return None if taxonomy is None else taxonomy["Taxon"].dropna().to_dict()


def _render(page: "Page") -> None:
    import q2templates

    template = files("q2_pamir.reports") / "assets" / "index.html"
    q2templates.render(str(template), str(page.folder), context=page.finish())
