"""predict-pamir and adapt."""

import pandas as pd
import qiime2
from q2_types.feature_table import BIOMV210Format

from ...model.record import Model
from ...study.assembly import known_traits
from ..compat import job_threads
from ..reading import read_samples


def predict_pamir(
    table: BIOMV210Format,
    model: Model,
    n_jobs: int = 1,
    batch: qiime2.MetadataColumn = None,
    covariates: qiime2.Metadata = None,
) -> pd.DataFrame:
    samples = read_samples(table, model, batch, covariates)
    from ...model.predicting import prediction_table

    return prediction_table(model, samples, job_threads(n_jobs), verbose=True)


def adapt(
    table: BIOMV210Format,
    model: Model,
    metadata: qiime2.MetadataColumn = None,
    covariates: qiime2.Metadata = None,
    n_jobs: int = 1,
) -> Model:
    samples = read_samples(table, model, None, covariates)
    y = known_traits(
        samples.table.sample_ids or [],
        None if metadata is None else metadata.to_series(),
        model.classes,
        model.missing_values,
    )
    from ...model import adapting

    return adapting.adapt(model, samples, y, job_threads(n_jobs))
