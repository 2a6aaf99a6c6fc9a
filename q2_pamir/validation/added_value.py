"""How much the microbiome adds to batch and covariates."""

from dataclasses import dataclass

import pandas as pd

from .assessment import Assessment, chance_level
from .intervals import ScoreInterval
from .within import PAIRS


@dataclass(frozen=True)
class AddedValue:
    measure: str
    alone: ScoreInterval  # the score of batch and covariates
    added: ScoreInterval  # PAMIR's lead, which for log loss is how much lower it is
    over_chance: bool = False  # whether the lead is over chance, as the higher bar


def added_value(assessed: Assessment) -> AddedValue | None:
    """Compare PAMIR with the baseline "background", by a score that is fair to it."""
    scores, measure = assessed.scores, assessed.leading
    if "background" not in scores.methods:
        return None
    across_folds = assessed.classes and measure != PAIRS and not assessed.new_batches
    if across_folds and _mostly_unmixed(assessed.own):
        # Across such folds, samples with like covariates rank by how their own absence
        # moved the class shares: exactly wrongly. Any noise would beat that AUC.
        lower_by = scores.difference("background", "pamir", "log loss")
        return AddedValue(
            "log loss", assessed.score("log loss", "background"), lower_by
        )
    alone, chance = assessed.score(measure, "background"), chance_level(measure)
    if alone.value < chance + 1e-9:
        return AddedValue(measure, alone, assessed.score(measure).less(chance), True)
    return AddedValue(measure, alone, scores.difference("pamir", "background", measure))


def _mostly_unmixed(frame: pd.DataFrame) -> bool:
    """Tell whether over a quarter of each of two classes are in folds of one class."""
    kinds = frame.groupby(["repeat", "fold"])["observed"].transform("nunique")
    shares = (kinds == 1).groupby(frame["observed"].to_numpy()).mean()
    return bool((shares > 0.25).sum() > 1)
