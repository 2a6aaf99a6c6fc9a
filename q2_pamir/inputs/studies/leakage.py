"""Columns that cannot serve as covariates: IDs, and the trait in disguise."""

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy.special import gammaln

from ...errors import PAMIRError, examples
from ..limits import MOST_COVARIATES, MOST_LEVELS
from ..metadata.covariates import learn_codings
from .study import Study

_FEWEST_IDS = 10
_CHANCE = 1e-3  # of a match with the trait, under which it is not taken for luck


def check_covariates(study: Study, frame: pd.DataFrame) -> None:
    trait = pd.Series(study.y if study.classes is None else study.y.astype(str))
    roles = {study.groups_name: "groups", study.batch_name: "batch"}
    fix = "Leave it out of the covariates."
    for name, column in frame.items():
        known = column.dropna()
        if name in roles:
            raise PAMIRError(
                f"Column {name!r} is given as {roles[name]} and as a covariate. {fix}"
            )
        if _like_id(known):
            raise PAMIRError(
                f"Covariate {name!r} looks like an ID: it has {known.nunique()} values "
                f"({examples(known.unique(), 3)}) in {len(known)} samples. A covariate "
                f"may have {MOST_LEVELS} levels. Give subjects as groups and runs as "
                "batch, merge its levels, or leave it out of the covariates."
            )
        cases = pd.DataFrame({"covariate": known, "trait": trait[known.index]})
        if study.groups is not None:  # a subject's repeats are no further evidence
            cases = cases.assign(group=study.groups[known.index]).drop_duplicates()
        if name == study.trait_name or _gives_away(cases["covariate"], cases["trait"]):
            raise PAMIRError(
                f"Covariate {name!r} is the trait {study.trait_name!r}, or gives it "
                f"away: one can be read off the other. {fix}"
            )
    columns, most = len(learn_codings(frame)[0]), min(MOST_COVARIATES, len(frame) // 3)
    if columns > most:
        raise PAMIRError(
            f"The covariates make {columns} columns, counting each level but one, and "
            f"{len(frame)} samples allow {most}. Choose fewer with covariate_columns, "
            "or merge levels."
        )


def _like_id(known: pd.Series) -> bool:
    levels = known.nunique()
    if not is_numeric_dtype(known):
        mostly_unique = len(known) >= _FEWEST_IDS and levels > len(known) / 2
        return bool(levels > MOST_LEVELS or mostly_unique)
    # Row numbers, less any samples that were left out. A measurement would repeat.
    serial = levels == len(known) >= _FEWEST_IDS and (known % 1 == 0).all()
    return bool(serial and known.max() - known.min() < 1.5 * levels - 5)


def _gives_away(covariate: pd.Series, trait: pd.Series) -> bool:
    """Tell whether a covariate recodes, refines or bins the trait."""
    if min(covariate.nunique(), trait.nunique()) < 2:
        return False
    if is_numeric_dtype(covariate) and is_numeric_dtype(trait):
        ranked_alike = abs(covariate.corr(trait, method="spearman")) > 0.995
        if ranked_alike and _beyond_chance(trait, 2):
            return True
    codes = not is_numeric_dtype(covariate) or (
        not is_numeric_dtype(trait)
        and covariate.nunique() <= min(2 * trait.nunique(), MOST_LEVELS)
    )
    if codes and (trait.groupby(covariate).nunique() == 1).all():
        if _beyond_chance(trait, trait.nunique() ** covariate.nunique()):
            return True
    return _bins(covariate, trait) or _bins(trait, covariate)


def _bins(labels: pd.Series, numbers: pd.Series) -> bool:
    """Tell whether each label has a range of the numbers to itself."""
    if not is_numeric_dtype(numbers) or labels.nunique() > len(labels) / 2:
        return False
    ranges = numbers.groupby(labels).agg(["min", "max"]).sort_values("min")
    apart = (ranges["min"].to_numpy()[1:] > ranges["max"].to_numpy()[:-1]).all()
    orders = np.exp(gammaln(min(len(ranges), MOST_LEVELS) + 1))
    return bool(apart) and _beyond_chance(labels, orders)


def _beyond_chance(values: pd.Series, matches: float) -> bool:
    """Tell whether `matches` are few among the ways to shuffle `values`."""
    sizes = values.value_counts().to_numpy()
    log_ways = gammaln(len(values) + 1) - gammaln(sizes + 1).sum()
    # With one or two odd samples, an outlier would pass for a copy.
    varied = len(values) - sizes.max() >= 3
    return bool(varied and np.log(float(matches) / _CHANCE) < log_ways)
