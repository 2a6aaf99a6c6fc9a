"""How often the reports' 95% intervals hold the truth.

Thousands of cross-validations need quick learners, so two ridge regressions stand
in for PAMIR and a baseline. The truth is what the folds' models score on a large
new cohort.
"""

import argparse
from dataclasses import dataclass

import numpy as np
import pandas as pd
from common import show
from scipy.special import expit

from q2_pamir.core.arithmetic.arrays import Array
from q2_pamir.storage.validation import Validation
from q2_pamir.validation.intervals import Jackknife
from q2_pamir.validation.prior_shift import correct_prior_shift
from q2_pamir.validation.scores import score

FEATURES, FOLDS, REPEATS = 40, 5, 3
SEEN = {"pamir": slice(0, 30), "ridge": slice(10, 40)}  # each learner's features


@dataclass(frozen=True)
class Design:
    effect: float  # on each feature
    share: float | None = 0.5  # of cases; None for a numeric trait
    subjects: int = 100
    visits: int = 1

    def draw(self, subjects: int, rng: np.random.Generator) -> tuple[Array, Array]:
        y = rng.normal(size=subjects)
        if self.share:
            y = 1.0 * (np.arange(subjects) < self.share * subjects)
        X = self.effect * y[:, None] + rng.normal(0, 0.8, (subjects, FEATURES))
        X, y = X.repeat(self.visits, axis=0), y.repeat(self.visits)
        return X + rng.normal(0, 0.6, X.shape), y

    def predict(self, X: Array, y: Array, new: Array) -> Array:
        centred = X - X.mean(axis=0)
        penalised = centred.T @ centred + len(y) * np.eye(X.shape[1])
        shift = (new - X.mean(axis=0)) @ np.linalg.solve(penalised, centred.T @ y)
        if not self.share:
            return y.mean() + shift
        return expit(np.log(y.mean() / (1 - y.mean())) + shift / y.var())

    def table(self, y: Array, values: Array) -> pd.DataFrame:
        if not self.share:
            columns = {"prediction": values, "lower": np.nan, "upper": np.nan}
            return pd.DataFrame({"observed": y} | columns)
        calls = {"observed": y > 0.5, "prediction": values > 0.5}
        return pd.DataFrame(
            {name: np.where(case, "b", "a") for name, case in calls.items()}
            | {"probability-a": 1 - values, "probability-b": values}
        )


def covers(design: Design, seed: int) -> dict[str, bool]:
    rng = np.random.default_rng(seed)
    (X, y), (new, truth) = (design.draw(n, rng) for n in (design.subjects, 4000))
    subject = np.arange(len(y)) // design.visits
    order = y[:: design.visits] * bool(design.share)
    parts, true = [], {}
    plans = [
        np.argsort(np.lexsort((rng.random(len(order)), order)))[subject] % FOLDS
        for _ in range(REPEATS)
    ]
    for method, seen in SEEN.items():
        for repeat, folds in enumerate(plans):
            values = np.empty(len(y))
            for held in folds == np.arange(FOLDS)[:, None]:
                values[held] = design.predict(X[~held, seen], y[~held], X[held, seen])
            keys = {"sample-id": range(len(y)), "group": subject, "fold": folds}
            rows = design.table(y, values)
            parts.append(rows.assign(**keys, repeat=repeat, method=method))
        values = np.empty(len(truth))  # each fold's model takes a share of the cohort
        for fold in range(FOLDS):
            rows, share = folds != fold, slice(fold, None, FOLDS)
            values[share] = design.predict(X[rows, seen], y[rows], new[share, seen])
        true[method] = pd.Series(score(design.table(truth, values))).dropna()

    classes = ["a", "b"] if design.share else None
    results = Validation(pd.concat(parts), "", classes, "", "k-fold", 0, {}, [], 0)
    scores, found = Jackknife(correct_prior_shift(results).set_index("sample-id")), {}
    for measure, value in true["pamir"].items():
        own = scores.estimate("pamir", measure)
        found[measure] = own.lower <= value <= own.upper
    measure = "AUC" if classes else "R²"
    gap = scores.difference("pamir", "ridge", measure)
    true_gap = true["pamir"][measure] - true["ridge"][measure]
    return found | {"difference": gap.lower <= true_gap <= gap.upper}


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--studies", type=int, default=200, help="for each design")
    studies = range(arguments.parse_args().studies)
    designs = {
        "two classes, no signal": Design(0),
        "two classes, AUC near 0.85": Design(0.33),
        "10 cases in 100": Design(0.4, share=0.1),
        "20 subjects, 5 samples each": Design(0.33, subjects=20, visits=5),
        "numeric, no signal": Design(0, share=None),
        "numeric, R² near 0.5": Design(0.2, share=None),
    }
    shares = {
        name: pd.DataFrame(covers(design, seed) for seed in studies).mean()
        for name, design in designs.items()
    }
    show("Share of 95% intervals that hold the truth", pd.DataFrame(shares).T, 2)


if __name__ == "__main__":
    main()
