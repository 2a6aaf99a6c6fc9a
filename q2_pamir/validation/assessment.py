"""Scored predictions, and the measure that answers their design's question."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaln

from ..schema import classes_of
from ..storage.validation import Validation
from ..study.metadata.labels import choose_positive
from .intervals import Jackknife, ScoreInterval, groups_of, units_in_new_batches
from .scores import PAIRS, WITHIN_BATCHES, correct_prior_shift


@dataclass(frozen=True)
class Assessment:
    frame: pd.DataFrame  # by sample ID, with the columns "method" and "observed"
    trait: str
    groups: str | None = None  # its name; the frame then has a column "group"
    batch: str | None = None  # likewise
    positive: str | None = None
    why_positive: str = ""
    new_batches: bool = False  # whether each batch was held out whole

    @cached_property
    def classes(self) -> list[str] | None:
        return classes_of(self.frame)

    @cached_property
    def own(self) -> pd.DataFrame:
        """PAMIR's rows."""
        return self.frame[self.frame["method"] == "pamir"]

    @cached_property
    def once(self) -> pd.DataFrame:
        """PAMIR's first row for each sample."""
        return self.own[~self.own.index.duplicated()]

    @cached_property
    def scores(self) -> Jackknife:
        units = units_in_new_batches(self.frame) if self.new_batches else None
        return Jackknife(self.frame, units)

    @property
    def overall(self) -> str:
        """The measure that compares each sample with all others."""
        return "AUC" if self.classes else "R²"

    @cached_property
    def within(self) -> list[str]:
        """The measures within groups and batches that this design allows."""
        names = [PAIRS, self.overall + WITHIN_BATCHES]
        known = [name for name in names if name in self.scores.units]
        return [name for name in known if np.isfinite(self.score(name).value)]

    @cached_property
    def leading(self) -> str:
        """Pairs if most samples are in one, or else the score within any batches."""
        mostly_paired = 2 * self.scores.paired.index.nunique() >= len(self.once)
        usable = [name for name in self.within if name != PAIRS or mostly_paired]
        return [*usable, self.overall][0]

    @cached_property
    def labellings(self) -> float:
        """In how many ways classes that each hold whole groups could be dealt out."""
        classes = self.once["observed"].groupby(groups_of(self.once))
        if not self.classes or classes.nunique().max() > 1:
            return np.inf
        sizes = classes.first().value_counts()
        return round(
            np.exp(min(gammaln(sizes.sum() + 1) - gammaln(sizes + 1).sum(), 50))
        )

    def score(self, measure: str, method: str = "pamir") -> ScoreInterval:
        return self.scores.estimate(method, measure)

    def unit_name(self, measure: str) -> str:
        """Say what was resampled for the interval of `measure`."""
        units = "groups" if self.groups else "samples"
        if not self.new_batches or measure in self.within:
            return units
        if not self.classes:
            return "batches"
        lone = (self.once.groupby("batch")["observed"].nunique() == 1).any()
        return units + " and one-class batches" * bool(lone)


def chance_level(measure: str) -> float:
    return 0.0 if measure.startswith("R²") else 0.5


def assess_validation(results: Validation) -> Assessment:
    frame, classes = correct_prior_shift(results), results.classes
    observed = frame.drop_duplicates("sample-id")["observed"]
    sizes = results.means or [(observed == label).sum() for label in classes or []]
    positive = choose_positive(
        classes,
        sizes,
        results.positive_class,
        results.options.get("reference_class"),
        by_order=results.positive_by_order,
    )
    return Assessment(
        frame.set_index("sample-id"),
        results.trait,
        results.groups,
        results.batch,
        *positive,
        new_batches=results.scheme == "leave-one-batch-out",
    )


def assess_cohort(
    frame: pd.DataFrame,
    trait: str,
    positive_class: str | None = None,
    groups: str | None = None,
    batch: str | None = None,
) -> Assessment:
    """Assess one model's predictions, which have a column ``observed``."""
    classes = classes_of(frame)
    sizes = [(frame["observed"] == label).sum() for label in classes or []]
    positive = choose_positive(classes, sizes, positive_class)
    return Assessment(frame.assign(method="pamir"), trait, groups, batch, *positive)


# How much the microbiome adds to batch and covariates.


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
