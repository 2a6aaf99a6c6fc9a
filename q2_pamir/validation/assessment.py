"""Scored predictions, and the measure that answers their design's question."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from ..numerics.arrays import Array
from ..schema import PROBABILITY, classes_of, probabilities_of
from ..study.metadata.labels import choose_positive
from .intervals import Jackknife, ScoreInterval, groups_of
from .records import PRIOR, Validation
from .scores import (
    CORRECTED,
    PAIRS,
    STRATUM,
    TRAINING_MEAN,
    WITHIN_BATCHES,
    Scoring,
    cells_of,
    chance_level,
    corrected_probabilities,
    score_by,
    scoring_of,
    within_scores,
)

LARGE_DIFFERENCE = 0.1  # too large to call nothing, even if it may be luck
_LEAST_KEPT = 0.25  # of the trait's variation within batches, by comparing within folds


@dataclass(frozen=True)
class Assessment:
    frame: pd.DataFrame  # by sample ID, with the columns "method" and "observed"
    trait: str
    groups: str | None = None  # its name; the frame then has a column "group"
    batch: str | None = None  # likewise
    positive: str | None = None
    why_positive: str = ""
    new_batches: bool = False  # whether each batch was held out whole
    estimable: bool = True  # false if the splits that matter fell back on the prior
    rule: dict[str, Any] | None = None  # the cutoff and case_share, as recorded
    profile: bool = False  # whether the table had no reads

    @cached_property
    def classes(self) -> list[str] | None:
        return classes_of(self.frame)

    @cached_property
    def scoring(self) -> Scoring:
        return scoring_of(self.frame)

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
        return Jackknife(self.frame, self.units_of(self.frame))

    @property
    def overall(self) -> str:
        return self.scoring.overall

    @cached_property
    def within(self) -> list[str]:
        """The measures within groups and batches that this design allows."""
        return [
            name
            for name in (PAIRS, self.overall + WITHIN_BATCHES)
            if name in self.scores.units
            and np.isfinite(self.scores.estimate("pamir", name).value)
        ]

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
        log_ways = gammaln(sizes.sum() + 1) - gammaln(sizes + 1).sum()
        return round(np.exp(min(log_ways, 50)))

    def score(self, measure: str, method: str = "pamir") -> ScoreInterval:
        if not self._can_estimate(measure):
            return ScoreInterval(np.nan)
        return self.scores.estimate(method, measure)

    def lead_over(self, rival: str, measure: str) -> ScoreInterval:
        """Return PAMIR's score less `rival`'s."""
        if not self._can_estimate(measure):
            return ScoreInterval(np.nan)
        return self.scores.difference("pamir", rival, measure)

    @cached_property
    def by_split(self) -> pd.DataFrame:
        """The scores of each method, repeat and fold."""
        return self._estimable_only(score_by(self.frame, "fold"))

    def by_batch(self) -> pd.DataFrame:
        """Score each method in each batch; R² is against the batch's own mean."""
        rows = self.frame.drop(columns=TRAINING_MEAN, errors="ignore")
        rows = rows.assign(repeat=rows.get("repeat", 1))
        found = score_by(rows, "batch")
        if self.classes:  # the same samples are compared as for the leading score
            found["AUC"] = score_by(rows, "batch", within_scores)[
                "AUC" + WITHIN_BATCHES
            ]
        means = found.reset_index().groupby(["method", "batch"], sort=False).mean()
        return self._estimable_only(means.drop(columns="repeat"))

    def units_of(self, rows: pd.DataFrame) -> Array:
        """Return what is independent, for scores that compare across batches.

        A new batch's bias moves all of its predictions at once.
        """
        return rows["batch"].to_numpy() if self.new_batches else groups_of(rows)

    def unit_name(self, measure: str) -> str:
        """Say what was resampled for the interval of `measure`."""
        if self.new_batches and measure not in self.within:
            return "batches"
        return "groups" if self.groups else "samples"

    def calls(self, probabilities: Array) -> Array:
        """Return the likeliest classes or, if a cutoff is recorded, its calls."""
        classes = self.classes or []
        called = probabilities.round(10).argmax(axis=1)
        if self.rule and self.rule["cutoff"] is not None:
            k = classes.index(self.rule["positive"])
            called = np.where(probabilities[:, k] >= self.rule["cutoff"], k, 1 - k)
        return np.array(classes, object)[called]

    def _can_estimate(self, measure: str) -> bool:
        """The prior's errors are real, but its AUC or R² is chance by construction."""
        return self.estimable or measure in (*self.scoring.errors, "90% coverage")

    def _estimable_only(self, scores: pd.DataFrame) -> pd.DataFrame:
        unknown = [name for name in scores if not self._can_estimate(name)]
        return scores.assign(**dict.fromkeys(unknown, np.nan))


def assess_validation(results: Validation) -> Assessment:
    """Assess a cross-validation, less any splits that fell back on the prior."""
    frame = correct_prior_shift(results)
    splits = pd.MultiIndex.from_frame(frame[["repeat", "fold"]])
    fitted = frame[~splits.isin([tuple(split) for split in results.fell_back])]
    estimable = len(fitted) == len(frame) or _stands_for(fitted, frame)
    return Assessment(
        _with_strata(fitted if estimable else frame).set_index("sample-id"),
        results.trait,
        results.groups,
        results.batch,
        results.positive,
        results.positive_reason,
        new_batches=results.scheme == "leave-one-batch-out",
        estimable=estimable,
        profile=results.profile,
    )


def assess_cohort(
    frame: pd.DataFrame,
    trait: str,
    positive_class: str | None = None,
    groups: str | None = None,
    batch: str | None = None,
) -> Assessment:
    """Assess one model's predictions, which have a column ``observed``."""
    classes, rule = classes_of(frame), frame.attrs.get("rule")
    sizes = [(frame["observed"] == label).sum() for label in classes or []]
    positive, why = choose_positive(classes, sizes, positive_class)
    if rule and positive_class is None:
        positive, why = rule["positive"], "it is the model's"
    rows = _with_strata(frame.assign(method="pamir"))
    profile = "reads" in frame and bool(frame["reads"].isna().all())
    return Assessment(
        rows, trait, groups, batch, positive, why, rule=rule, profile=profile
    )


def _stands_for(part: pd.DataFrame, whole: pd.DataFrame) -> bool:
    """Tell whether some splits hold each class, and most of what can be compared."""
    if 2 * len(part) < len(whole):
        return False
    if classes_of(whole) and set(part["observed"]) != set(whole["observed"]):
        return False
    split = ("repeat", "fold")
    return 2 * _variation_within(part, *split) >= _variation_within(whole, *split)


def _with_strata(frame: pd.DataFrame) -> pd.DataFrame:
    """Number the sets of samples to compare: a batch's, within a fold where possible.

    Across folds, a model leans away from the samples that its batch had to give up.
    That lowers the score, so it is accepted only where folds leave little to compare.
    """
    if "batch" not in frame:
        return frame
    own, columns = frame[frame["method"] == "pamir"], ["repeat", "batch"]
    kept = _variation_within(own, *columns, "fold")
    if kept >= _LEAST_KEPT * _variation_within(own, *columns):
        columns.append("fold")
    return frame.assign(**{STRATUM: cells_of(frame, *columns)})


def _variation_within(frame: pd.DataFrame, *columns: str) -> float:
    values = pd.DataFrame(scoring_of(frame).values(frame))
    means = values.groupby(cells_of(frame, *columns)).transform("mean")
    return float(((values - means) ** 2).to_numpy().sum())


def correct_prior_shift(results: Validation) -> pd.DataFrame:
    """Return the predictions, with what is needed to score them across folds.

    Holding cases out leaves fewer to train on, so each fold's model leans away from the
    very samples that test it (Saerens et al. 2002). Pooled as they are, even guesses
    then score below chance.

    Classes gain corrected probabilities, which Bayes' rule moves from the shares that
    each model assumed to the whole study's, and are called from those. A numeric
    trait gains each fold's training mean, against which R² is measured.
    """
    frame, classes = results.predictions.reset_index(drop=True), results.classes
    overall, training = _means(results, frame)
    if classes is None:
        return frame.assign(**{TRAINING_MEAN: training[:, 0]})

    seen, assumed = training > 1e-9, training
    if results.options.get("priors") == "equal":  # which the baselines know nothing of
        overall = np.full(len(classes), 1 / len(classes))
        assumed = np.where(frame[["method"]] == "pamir", overall, training)
    stated = frame.reindex(columns=[PRIOR + label for label in classes]).to_numpy(float)
    assumed = np.where(np.isnan(stated), assumed, stated)
    moved = probabilities_of(frame, classes).to_numpy() * overall
    moved = np.divide(moved, assumed, out=np.zeros_like(moved), where=seen)
    moved *= ((seen @ overall) / moved.sum(axis=1))[:, None]
    # Rounding keeps a guess's ties as ties.
    calls = np.array(classes, object)[moved.round(10).argmax(axis=1)]
    # A model has no evidence about a class that it never saw.
    corrected = pd.DataFrame(np.where(seen, moved, overall), columns=classes)
    return frame.assign(prediction=calls).join(corrected.add_prefix(CORRECTED))


def _means(results: Validation, frame: pd.DataFrame) -> tuple[Array, Array]:
    """Return the class shares, or the mean, of the study and of each row's training."""
    classes, values = results.classes, scoring_of(frame).values(frame)
    once = values[~frame["sample-id"].duplicated().to_numpy()]
    size, overall = results.samples or len(once), once.mean(axis=0)
    if results.means:
        overall = np.array(results.means)
    elif results.scheme == "two-thirds":
        # Version 1 kept nothing of the untested samples, except through the guesses.
        guesses = probabilities_of(frame, classes) if classes else frame[["prediction"]]
        guesses = guesses.where(frame["method"] == "guess")
        training = guesses.groupby(frame["repeat"]).transform("first").to_numpy(float)
        return overall, np.where(np.isnan(training), overall, training)
    if results.scheme == "leave-one-batch-out" and results.groups:
        # A test batch takes its groups' other samples out of training too.
        first = ~frame["sample-id"].duplicated().to_numpy()
        groups, training = frame["group"][first], np.empty_like(values)
        for rows in frame.groupby("fold").indices.values():
            training[rows] = once[~groups.isin(frame["group"].iloc[rows])].mean(axis=0)
        return overall, training
    keys = [frame[key] for key in ("method", "repeat", "fold")]
    splits = pd.DataFrame(values).groupby(keys)
    tested, sums = (splits.transform(how).to_numpy() for how in ("count", "sum"))
    return overall, (size * overall - sums) / (size - tested)


@dataclass(frozen=True)
class AddedValue:
    measure: str
    alone: ScoreInterval  # the score of batch and covariates
    added: ScoreInterval  # PAMIR's lead, which for log loss is how much lower it is
    over_chance: bool = False  # whether the lead is over chance, as the higher bar

    @property
    def predicts_alone(self) -> bool:
        if self.measure == "log loss":
            return False
        return self.alone.lower > chance_level(self.measure)

    @property
    def lags(self) -> bool:
        """Tell whether PAMIR is so far behind that it missed what they say."""
        behind = self.added.upper < 0 and self.added.value < -LARGE_DIFFERENCE / 2
        return behind and self.predicts_alone


def added_value(assessed: Assessment) -> AddedValue | None:
    """Compare PAMIR with the baseline "background", by a score that is fair to it."""
    scores, measure = assessed.scores, assessed.leading
    if "background" not in scores.methods or not assessed.estimable:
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
    return AddedValue(measure, alone, assessed.lead_over("background", measure))


def _mostly_unmixed(frame: pd.DataFrame) -> bool:
    """Tell whether over a quarter of each of two classes are in folds of one class."""
    kinds = frame.groupby(["repeat", "fold"])["observed"].transform("nunique")
    shares = (kinds == 1).groupby(frame["observed"].to_numpy()).mean()
    return bool((shares > 0.25).sum() > 1)


def assess_subjects(assessed: Assessment) -> Assessment | None:
    """Assess PAMIR's mean prediction for each group, if each has one trait value."""
    if not assessed.groups or not assessed.estimable:
        return None
    by_group = assessed.once.groupby("group")["observed"]
    if by_group.nunique().max() > 1 or by_group.size().max() == 1:
        return None
    own = assessed.own
    rows = own.groupby([name for name in ("group", "repeat") if name in own])
    averaged = [name for name in own if name.startswith((PROBABILITY, CORRECTED))]
    if not assessed.classes:
        averaged = [name for name in ("prediction", TRAINING_MEAN) if name in own]
    shared = [name for name in ("method", "observed", "fold") if name in own]
    frame = rows[shared].first().join(rows[averaged].mean())
    if assessed.classes:
        pooled = corrected_probabilities(frame, assessed.classes)
        frame["prediction"] = assessed.calls(pooled)
    else:  # the intervals are for single samples
        frame = frame.assign(lower=np.nan, upper=np.nan)
    if assessed.batch:  # a subject is compared only with those of the same batches
        frame["batch"] = rows["batch"].agg(lambda names: repr(sorted(set(names))))
    if assessed.new_batches:
        frame["fold"] = pd.factorize(frame["batch"])[0]
    frame = frame.reset_index().set_index("group").rename_axis(None)
    return replace(assessed, frame=_with_strata(frame), groups=None)


def subject_predictions(assessed: Assessment) -> pd.DataFrame:
    """Return PAMIR's prediction for each group: the mean over samples and repeats."""
    own, once, classes = assessed.own, assessed.once, assessed.classes
    stated = probabilities_of(own, classes) if classes else own[["prediction"]]
    by_sample = stated.groupby(level=0).mean()
    means = by_sample.groupby(once["group"]).mean()
    table = once.groupby("group")["observed"].agg(samples="size", observed="first")
    if not classes:
        table = table.join(means)
        return table.assign(residual=table["observed"] - table["prediction"])
    table["prediction"] = pd.Series(assessed.calls(means.to_numpy()), means.index)
    calls = pd.Series(assessed.calls(by_sample.to_numpy()), by_sample.index)
    agree = calls.groupby(once["group"]).nunique() == 1
    return table.join(means).assign(
        **{"samples-agree": agree.map({True: "yes", False: "no"})}
    )
