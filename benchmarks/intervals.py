"""How often the reports' 95% intervals hold the truth.

Thousands of cross-validations need quick learners, so two ridge regressions stand
in for PAMIR and a baseline. The truth is what the folds' models score on a large
new cohort.
"""

import argparse
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import show
from scipy.special import expit, logit
from sklearn.metrics import r2_score, roc_auc_score

from q2_pamir.numerics.arrays import Array
from q2_pamir.study.design import Design
from q2_pamir.study.study import Study
from q2_pamir.study.tables.counts import read_counts
from q2_pamir.study.trait import trait_of
from q2_pamir.validation.assessment import Assessment, assess_validation
from q2_pamir.validation.intervals import ScoreInterval
from q2_pamir.validation.probabilities import choose_cutoffs, reliability
from q2_pamir.validation.records import Validation
from q2_pamir.validation.scores import score
from q2_pamir.validation.splits import outer_folds

FEATURES, FOLDS, REPEATS = 40, 5, 3
NO_COUNTS = read_counts(np.ones((2, 2), int))  # the folds do not look at them
SEEN = {"pamir": slice(0, 30), "ridge": slice(10, 40)}  # each learner's features


class Sample(NamedTuple):
    X: Array
    y: Array
    subject: Array
    batch: Array

    def take(self, rows: Array) -> "Sample":
        return Sample(*(part[rows] for part in self))


@dataclass(frozen=True)
class Setting:
    effect: float  # on each feature
    share: float | None = 0.5  # of cases; None for a numeric trait
    subjects: int = 100
    visits: int = 1
    changing: bool = False  # whether the trait changes from visit to visit
    batches: int = 0  # each with its own bias, and its own usual trait

    def draw(self, subjects: int, rng: np.random.Generator, bias: Array) -> Sample:
        subject = np.arange(subjects).repeat(self.visits)
        batch = subject % max(self.batches, 1)
        unit = np.arange(len(subject)) if self.changing else subject
        tilt = np.linspace(-1, 1, self.batches)[batch] if self.batches else 0
        y = rng.normal(size=len(unit))[unit] + tilt
        if self.share:
            y = 1.0 * (subject < (self.share + 0.3 * tilt) * subjects)
        if self.share and self.changing:
            y = 1.0 * (unit % 2)
        X = self.effect * y[:, None] + rng.normal(0, 0.8, (subjects, FEATURES))[subject]
        return Sample(X + rng.normal(0, 0.6, X.shape) + bias[batch], y, subject, batch)

    def predict(self, train: Sample, new: Sample, seen: slice) -> Array:
        """Learn from contrasts within batches, and add each batch's usual trait."""
        both = pd.DataFrame(np.c_[train.X[:, seen], train.y])
        means = both.groupby(train.batch).mean()
        centred = both.to_numpy() - means.loc[train.batch].to_numpy()
        X, y, usual = centred[:, :-1], centred[:, -1], means.loc[new.batch].to_numpy()
        slopes = np.linalg.solve(X.T @ X + len(y) * np.eye(X.shape[1]), X.T @ y)
        shift = (new.X[:, seen] - usual[:, :-1]) @ slopes
        if not self.share:
            return usual[:, -1] + shift
        return expit(logit(usual[:, -1].clip(0.02, 0.98)) + shift / y.var())

    def within(self, new: Sample, values: Array) -> float:
        """Score one model within subjects or batches, plainly."""
        if self.changing:
            y, found = (a.reshape(-1, self.visits, 1) for a in (new.y, values))
            signs = (y - y.swapaxes(1, 2)) * (found - found.swapaxes(1, 2))
            return (signs > 0).sum() / (signs != 0).sum()
        frame = pd.DataFrame({"y": new.y, "found": values})
        by_batch = frame.groupby(new.batch)
        if not self.share:
            return r2_score(*(frame - by_batch.transform("mean")).to_numpy().T)
        areas = [roc_auc_score(rows["y"], rows["found"]) for _, rows in by_batch]
        return np.average(areas, weights=by_batch["y"].var())

    def table(self, y: Array, values: Array) -> pd.DataFrame:
        if not self.share:
            columns = {"prediction": values, "lower": np.nan, "upper": np.nan}
            return pd.DataFrame({"observed": y} | columns)
        calls = {"observed": y > 0.5, "prediction": values > 0.5}
        return pd.DataFrame(
            {name: np.where(case, "b", "a") for name, case in calls.items()}
            | {"probability-a": 1 - values, "probability-b": values}
        )


def covers(design: Setting, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    bias = rng.normal(size=(max(design.batches, 1), FEATURES))
    data, new = (design.draw(n, rng, bias) for n in (design.subjects, 2000))
    classes, batch = (
        ["a", "b"] if design.share else None,
        "run" if design.batches else None,
    )
    y = data.y.astype(int) if classes else data.y
    labels = pd.Series(data.subject), pd.Series(data.batch) if batch else None
    study = Study(NO_COUNTS, trait_of(y, classes), Design(len(y), *labels))
    plans = [outer_folds(study, FOLDS, REPEATS * seed + k) for k in range(REPEATS)]
    keys = {"sample-id": range(len(y)), "group": data.subject}
    keys |= {"batch": data.batch} if batch else {}
    parts, fresh = [], {}
    for method, seen in SEEN.items():
        for repeat, folds in enumerate(plans):
            values, tests = np.empty(len(y)), folds == np.unique(folds)[:, None]
            for held in tests:
                values[held] = design.predict(data.take(~held), data.take(held), seen)
            rows = design.table(data.y, values)
            parts.append(rows.assign(**keys, fold=folds, repeat=repeat, method=method))
        fresh[method] = [design.predict(data.take(~held), new, seen) for held in tests]

    results = Validation(
        pd.concat(parts), "", classes, "subject", "k-fold", 0, {}, [], 0
    )
    assessed = assess_validation(
        replace(results, batch=batch, positive="b" if classes else None)
    )
    true, leading = {}, assessed.leading
    for method, each in fresh.items():
        true[method] = pd.DataFrame(score(design.table(new.y, v)) for v in each).mean()
        if assessed.within:
            true[method][leading] = np.mean([design.within(new, v) for v in each])
    found = {}
    for measure, value in true["pamir"].dropna().items():
        name = "leading" if measure == leading else measure
        found[name] = _holds(assessed.score(measure), value)
    gap = assessed.lead_over("ridge", leading)
    found["difference"] = _holds(gap, true["pamir"][leading] - true["ridge"][leading])
    if not classes:
        gap = assessed.lead_over("ridge", "MAE")
        found["MAE difference"] = _holds(
            gap, true["pamir"]["MAE"] - true["ridge"]["MAE"]
        )
    if classes:
        found["log loss has one"] = float(np.isfinite(found["log loss"]))
        bins, stated = (
            reliability(assessed.own, classes, "b"),
            np.mean(fresh["pamir"], 0),
        )
        # A bin's truth is the share among new samples between the same quantiles.
        edges = (len(stated) * bins["predictions"].cumsum() // len(y))[:-1]
        shares = [part.mean() for part in np.split(new.y[stated.argsort()], edges)]
        found["calibration"] = (
            bins["lower"].le(shares) & bins["upper"].ge(shares)
        ).mean()
        found["cutoffs"] = _cutoffs_hold(assessed, new.y > 0.5, fresh["pamir"])
    return found


def _cutoffs_hold(assessed: Assessment, cases: Array, models: list[Array]) -> float:
    """Check each stated cutoff's sensitivity and specificity on the new cohort."""
    holds = []
    for cutoff in choose_cutoffs(assessed):
        called = np.mean([stated >= cutoff.probability for stated in models], axis=0)
        holds.append(_holds(cutoff.rates.sensitivity, called[cases].mean()))
        holds.append(_holds(cutoff.rates.specificity, 1 - called[~cases].mean()))
    return pd.Series(holds).mean()


def _holds(found: ScoreInterval, truth: float) -> float:
    return (
        np.nan if np.isnan(found.lower) else float(found.lower <= truth <= found.upper)
    )


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--studies", type=int, default=200, help="for each design")
    studies = range(arguments.parse_args().studies)
    designs = {
        "two classes, no signal": Setting(0),
        "two classes, AUC near 0.85": Setting(0.33),
        "10 cases in 100": Setting(0.4, share=0.1),
        "20 subjects, 5 samples each": Setting(0.33, subjects=20, visits=5),
        "numeric, no signal": Setting(0, share=None),
        "numeric, R² near 0.5": Setting(0.2, share=None),
        "20 pairs, no signal": Setting(0, subjects=20, visits=2, changing=True),
        "20 pairs, a signal": Setting(0.3, subjects=20, visits=2, changing=True),
        "15 subjects, 4 values each": Setting(0.15, None, 15, 4, changing=True),
        "6 subjects, 12 values each": Setting(0.3, None, 6, 12, changing=True),
        "4 batches, no signal": Setting(0, batches=4),
        "4 batches, a signal": Setting(0.33, batches=4),
        "4 batches, numeric": Setting(0.2, share=None, batches=4),
    }
    shares = {
        name: pd.DataFrame(covers(design, seed) for seed in studies).mean()
        for name, design in designs.items()
    }
    show("Share of 95% intervals that hold the truth", pd.DataFrame(shares).T, 2)


if __name__ == "__main__":
    main()
