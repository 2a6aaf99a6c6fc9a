"""The actions that use a model or its results, and simulate.

As in `fitting`, heavy libraries are imported inside them.
"""

from pathlib import Path

import biom
import pandas as pd
import qiime2
from q2_types.feature_table import BIOMV210Format

from ..errors import PAMIRError
from ..model.record import Model
from ..paper.simulation import paper_study, sparse_study
from ..study.assembly import known_traits
from ..validation.records import Validation
from .compat import job_threads
from .differentials import effects_of
from .reading import lineages_of, read_samples

_MOST_CELLS = 100_000_000  # of a simulated table


def extract_effects(model: Model) -> pd.DataFrame:
    return effects_of(model)


def predict_pamir(
    table: BIOMV210Format,
    model: Model,
    n_jobs: int = 1,
    batch: qiime2.MetadataColumn = None,
    covariates: qiime2.Metadata = None,
    taxonomy: pd.DataFrame = None,
    case_share: float | None = None,
    cutoff: float | None = None,
) -> pd.DataFrame:
    samples = read_samples(table, model, batch, covariates, taxonomy)
    from ..model.predicting import prediction_table

    return prediction_table(
        model,
        samples,
        job_threads(n_jobs),
        verbose=True,
        case_share=case_share,
        cutoff=cutoff,
    )


def adapt(
    table: BIOMV210Format,
    model: Model,
    metadata: qiime2.MetadataColumn = None,
    covariates: qiime2.Metadata = None,
    n_jobs: int = 1,
    taxonomy: pd.DataFrame = None,
) -> Model:
    samples = read_samples(table, model, None, covariates, taxonomy)
    y = known_traits(
        samples.table.sample_ids or [],
        None if metadata is None else metadata.to_series(),
        model.classes,
        model.missing_values,
    )
    from ..model import adapting

    return adapting.adapt(model, samples, y, job_threads(n_jobs))


def plot_cv_error(output_dir: str, results: Validation) -> None:
    from ..reports.accuracy.pages import validation_page

    validation_page(Path(output_dir), results).write()


def plot_loadings(output_dir: str, model: Model, taxonomy: pd.DataFrame = None) -> None:
    from ..reports.features.loadings import loadings_page

    loadings_page(Path(output_dir), model, _lineages(taxonomy)).write()


def plot_predictions(
    output_dir: str,
    table: BIOMV210Format,
    model: Model,
    taxonomy: pd.DataFrame = None,
    batch: qiime2.MetadataColumn = None,
    covariates: qiime2.Metadata = None,
    case_share: float | None = None,
    cutoff: float | None = None,
) -> None:
    samples = read_samples(table, model, batch, covariates, taxonomy)
    from ..reports.new_samples.predictions import predictions_page

    folder, lineages = Path(output_dir), _lineages(taxonomy)
    predictions_page(folder, model, samples, lineages, case_share, cutoff).write()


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
    from ..reports.accuracy.pages import evaluation_page
    from ..study.assembly import attach_truth, match_samples
    from ..study.metadata.columns import read_groups
    from ..validation.assessment import assess_cohort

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
    evaluation_page(Path(output_dir), assessed, left_out).write()


def _lineages(taxonomy: pd.DataFrame | None) -> dict[str, str] | None:
    lineages = lineages_of(taxonomy)
    return None if lineages is None else lineages.to_dict()


def simulate(
    design: str = "sparse",
    n_samples: int = 200,
    n_features: int = 200,
    depth: int = 10_000,
    n_classes: int | None = None,
    random_state: int = 0,
    n_batches: int | None = None,
    covariate: bool = False,
) -> (biom.Table, pd.DataFrame):  # type: ignore[syntax]
    if n_samples * n_features > _MOST_CELLS:
        raise PAMIRError(
            f"n_samples × n_features is over the limit of {_MOST_CELLS:,}. Lower one.",
            code="too-large",
        )
    if design == "paper" and (n_batches or covariate):
        raise PAMIRError(
            "The paper's design has no batches or covariate. Use design='sparse'.",
            code="bad-option",
        )
    if (n_batches or 0) > n_samples:
        raise PAMIRError(
            "n_batches is more than n_samples. Lower it.", code="bad-option"
        )
    common = n_samples, n_features, depth, random_state, n_classes or 0
    if design == "paper":
        study = paper_study(*common)
    else:
        study = sparse_study(*common, n_batches or 0, covariate)
    samples = [f"sample-{random_state}-{i + 1}" for i in range(n_samples)]
    features = [f"taxon-{j + 1}" for j in range(n_features)]
    trait = [f"class-{k + 1}" for k in study.y] if n_classes else study.y
    columns = pd.DataFrame({"trait": trait}, samples)
    if study.batch is not None:
        columns["batch"] = [f"batch-{random_state}-{k + 1}" for k in study.batch]
    if study.covariate is not None:
        columns["covariate"] = study.covariate
    return biom.Table(study.counts.T, features, samples), columns
