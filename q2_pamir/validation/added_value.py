"""How much the microbiome adds to batch and covariates."""

from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

from ..storage.validation import Validation
from .intervals import Jackknife, ScoreInterval
from .prior_shift import TRAINING_MEAN
from .scores import CHANCE

WITHIN_BATCHES = " within batches"


@dataclass(frozen=True)
class AddedValue:
    measure: str
    alone: ScoreInterval  # the score of batch and covariates
    added: ScoreInterval  # PAMIR's lead, which for log loss is how much lower it is
    over_chance: bool = False  # whether the lead is over chance, as the higher bar


def added_value(
    frame: pd.DataFrame, scores: Jackknife, results: Validation
) -> AddedValue | None:
    """Compare PAMIR with the baseline "background", by a score that is fair to it."""
    if "background" not in scores.scores:
        return None
    by_batch, numeric = results.scheme == "leave-one-batch-out", "lower" in frame
    measure = name = "R²" if numeric else "AUC"
    pair = frame[frame["method"].isin(["pamir", "background"])].copy()
    if numeric and by_batch:
        # How near a new batch's level is guessed is one piece of luck, shared by all
        # of its samples, and resampling them would take it for skill.
        columns = ["observed", "prediction"]
        pair[columns] -= pair.groupby(["method", "batch"])[columns].transform("mean")
        scores, name = (
            Jackknife(pair.assign(**{TRAINING_MEAN: 0.0})),
            name + WITHIN_BATCHES,
        )
    elif results.batch and not by_batch and results.options.get("priors") == "equal":
        # No method uses the batches' shares then, so what is left of their biases
        # would rank whole batches, rightly or wrongly, by luck.
        mixed = pair.groupby("batch")["observed"].transform("nunique").to_numpy() > 1
        pair["fold"] = pd.factorize(pair["batch"])[0]
        scores, name = Jackknife(pair[mixed]), name + WITHIN_BATCHES
    elif not numeric and not by_batch and _mostly_unmixed(frame):
        # Across such folds, the samples of a batch rank by how their own absence
        # moved its class shares: exactly wrongly. Any noise would beat that AUC.
        alone = scores.estimate("background", "log loss")
        return AddedValue(
            "log loss", alone, scores.difference("background", "pamir", "log loss")
        )

    alone, chance = scores.estimate("background", measure), CHANCE[measure]
    if alone.value < chance - 1e-9:
        own = np.array(astuple(scores.estimate("pamir", measure)))
        return AddedValue(name, alone, ScoreInterval(*(own - chance)), over_chance=True)
    return AddedValue(name, alone, scores.difference("pamir", "background", measure))


def _mostly_unmixed(frame: pd.DataFrame) -> bool:
    """Tell whether over a quarter of each of two classes are in folds of one class."""
    kinds = frame.groupby(["repeat", "fold"])["observed"].transform("nunique")
    shares = (kinds == 1).groupby(frame["observed"].to_numpy()).mean()
    return bool((shares > 0.25).sum() > 1)
