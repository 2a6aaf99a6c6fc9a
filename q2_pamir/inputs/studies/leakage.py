"""Covariates that are the trait in disguise, or have another role."""

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype
from scipy.special import gammaln

from ...errors import PAMIRError
from ..limits import MOST_COVARIATES, MOST_LEVELS
from ..metadata.covariates import learn_codings
from .study import Study

_CHANCE = 1e-3  # of a match with the trait, under which it is not taken for luck


def check_role(study: Study, known: pd.Series) -> None:
    roles = {study.groups_name: "groups", study.batch_name: "batch"}
    if known.name in roles:
        raise PAMIRError(
            f"Column {known.name!r} is given as {roles[known.name]} and as a "
            "covariate. Leave it out of the covariates."
        )


def check_covariate(study: Study, known: pd.Series) -> None:
    """Refuse a covariate, `known` without its gaps, that gives the trait away."""
    covariate, trait = independent_cases(study, known)
    if known.name == study.trait_name or _gives_away(covariate, trait):
        finer = covariate.nunique() > trait.nunique() or not is_numeric_dtype(known)
        hint = " If it names cages, subjects or sites, give it as groups." * finer
        raise PAMIRError(
            f"Covariate {known.name!r} is the trait {study.trait_name!r}, or gives it "
            "away: one can be read off the other. Leave it out of the covariates."
            + hint
        )


def independent_cases(study: Study, known: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Pair a covariate with the trait. A subject's repeats are no further evidence."""
    trait = pd.Series(study.y if study.classes is None else study.y.astype(str))
    cases = pd.DataFrame({"covariate": known, "trait": trait[known.index]})
    if study.groups is not None:
        cases = cases.assign(group=study.groups[known.index]).drop_duplicates()
    return cases["covariate"], cases["trait"]


def fixes_trait(covariate: pd.Series, trait: pd.Series) -> bool:
    """Tell whether samples that share a value share their trait, beyond chance."""
    sizes = covariate.value_counts()
    if (sizes > 1).sum() < 3 or sizes.max() > len(covariate) / 3:  # a floor, such as 0
        return False
    if (trait.groupby(covariate).nunique() > 1).any():
        return False
    agree = (trait.value_counts(normalize=True) ** 2).sum()  # for two samples
    return bool(agree ** (len(covariate) - covariate.nunique()) < _CHANCE)


def check_covariate_count(frame: pd.DataFrame) -> None:
    columns, most = len(learn_codings(frame)[0]), min(MOST_COVARIATES, len(frame) // 3)
    if columns > most:
        raise PAMIRError(
            f"The covariates make {columns} columns, counting each level but one, and "
            f"{len(frame)} samples allow {most}. Choose fewer with covariate_columns, "
            "or merge levels."
        )


def _gives_away(covariate: pd.Series, trait: pd.Series) -> bool:
    """Tell whether a covariate recodes, refines or bins the trait."""
    if min(covariate.nunique(), trait.nunique()) < 2:
        return False
    if is_numeric_dtype(covariate) and is_numeric_dtype(trait):
        ranked_alike = abs(covariate.corr(trait, method="spearman")) > 0.995
        if ranked_alike and beyond_chance(trait, 2):
            return True
    codes = not is_numeric_dtype(covariate) or (
        not is_numeric_dtype(trait)
        and covariate.nunique() <= min(2 * trait.nunique(), MOST_LEVELS)
    )
    if codes and (trait.groupby(covariate).nunique() == 1).all():
        if beyond_chance(trait, trait.nunique() ** covariate.nunique()):
            return True
    return _bins(covariate, trait) or _bins(trait, covariate)


def _bins(labels: pd.Series, numbers: pd.Series) -> bool:
    """Tell whether each label has a range of the numbers to itself."""
    if not is_numeric_dtype(numbers) or labels.nunique() > len(labels) / 2:
        return False
    ranges = numbers.groupby(labels).agg(["min", "max"]).sort_values("min")
    apart = (ranges["min"].to_numpy()[1:] > ranges["max"].to_numpy()[:-1]).all()
    orders = np.exp(gammaln(min(len(ranges), MOST_LEVELS) + 1))
    return bool(apart) and beyond_chance(labels, orders)


def beyond_chance(values: pd.Series, matches: float) -> bool:
    """Tell whether `matches` are few among the ways to shuffle `values`."""
    sizes = values.value_counts().to_numpy()
    log_ways = gammaln(len(values) + 1) - gammaln(sizes + 1).sum()
    # With one or two odd samples, an outlier would pass for a copy.
    varied = len(values) - sizes.max() >= 3
    return bool(varied and np.log(float(matches) / _CHANCE) < log_ways)
