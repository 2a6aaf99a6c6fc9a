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
) -> None:
    from ...inputs.studies.truth import attach_truth
    from ...reports.accuracy.evaluation import evaluation_page

    frame, left_out = attach_truth(
        predictions, metadata.to_series(), missing_samples, missing_values
    )
    folder = Path(output_dir)
    _render(evaluation_page(folder, frame, metadata.name, left_out, positive_class))


def _lineages(taxonomy: pd.DataFrame | None) -> dict[str, str] | None:
    return None if taxonomy is None else taxonomy["Taxon"].dropna().to_dict()


def _render(page: "Page") -> None:
    import q2templates

    template = files("q2_pamir.reports") / "assets" / "index.html"
    q2templates.render(str(template), str(page.folder), context=page.finish())
