"""fit-pamir and extract-effects."""

from typing import Any

import pandas as pd
from q2_types.feature_table import BIOMV210Format

from ...model.record import Model
from ...study.options import Options
from ..differentials import effects_of, loadings_of
from ..parameters import FITTING, LOAD
from ..reading import read_study
from ..signatures import taking


@taking(FITTING | LOAD)
def fit_pamir(table: BIOMV210Format, **given: Any) -> (Model, pd.DataFrame):  # type: ignore[syntax]
    options, study = Options.among(given), read_study(table, given)
    from ...model.training import train

    model = train(study, options, given["n_jobs"], verbose=True)
    return model, loadings_of(model)


def extract_effects(model: Model) -> pd.DataFrame:
    return effects_of(model)
