"""Correct each fold for its class shares (Saerens et al. 2002), so that folds pool.

Holding cases out leaves fewer to train on, so each fold's model leans away from
the very samples that it is tested on. Pooled as they are, even guesses then score
below chance.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import scipy.sparse

from ..numerics.arrays import Array
from ..schema import classes_of, probabilities_of
from ..storage.validation import PRIOR, Validation

CORRECTED = "corrected-"  # before a class: its probability under the common shares
TRAINING_MEAN = "training-mean"


def correct_prior_shift(results: Validation) -> pd.DataFrame:
    """Return the predictions, with what is needed to score them across folds.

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


def corrected_probabilities(frame: pd.DataFrame, classes: list[str]) -> Array:
    """Return the probabilities to pool; those of a single model need no correction."""
    if CORRECTED + classes[0] in frame:
        return frame[[CORRECTED + label for label in classes]].to_numpy()
    return probabilities_of(frame, classes).to_numpy()


def _means(results: Validation, frame: pd.DataFrame) -> tuple[Array, Array]:
    """Return the class shares, or the mean, of the study and of each row's training."""
    classes, values = results.classes, frame[["observed"]].to_numpy()
    values = (values == np.array(classes, object) if classes else values).astype(float)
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


# AUC and ROC curves that rank a sample against those scored by the same model.
#
# Each fold that holds both the class and others is a stratum. The remaining folds
# cannot be ranked alone, so they form one more, on corrected probabilities. A stratum
# of a members and b others weighs ab / (a + b), as in van Elteren's test. The last
# counts a and b in folds, since the samples of one fold share its model's lean.


class Ranking:
    """The rows of one method and one repeat, in order of evidence for class `k`.

    Given `strata`, samples are ranked within those alone.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        classes: list[str],
        k: int,
        strata: Array | None = None,
    ) -> None:
        member = (frame["observed"] == classes[k]).to_numpy()
        chances, units = corrected_probabilities(frame, classes), np.ones(len(frame))
        if strata is None:
            folds = pd.factorize(frame["fold"] if "fold" in frame else units)[0]
            sizes, members = np.bincount(folds), np.bincount(folds, member)
            mixed = ((members > 0) & (members < sizes))[folds]
            chances = np.where(
                mixed[:, None], probabilities_of(frame, classes), chances
            )
            strata = np.where(mixed, folds, -1)
            units = np.where(mixed, 1, 1 / sizes[folds])
        odds = log_odds(chances, k)

        self.order = np.lexsort((-odds, strata))
        self.member = member[self.order]
        self.units = units[self.order]
        new_stratum = np.diff(strata[self.order], prepend=-2) != 0
        new_tie = new_stratum | (np.diff(odds[self.order], prepend=np.inf) != 0)
        self.strata, self.ties = np.flatnonzero(new_stratum), np.flatnonzero(new_tie)
        self.stratum_of = np.cumsum(new_stratum)[self.ties] - 1  # for each tie

    def auc(self, weights: Array) -> Array:
        """Return the AUC under each row of `weights`; NaN if a side is empty."""
        mass, low, high = self._steps(weights)
        with np.errstate(invalid="ignore"):
            return 1 - (mass * (low + high)).sum(axis=1) / (2 * mass.sum(axis=1))

    def roc(self, false_rates: Array) -> Array | None:
        """Return the strata's mean true positive rate at each of `false_rates`."""
        steps = np.concatenate(self._steps(np.ones((1, len(self.order)))))
        mass, low, high = steps[:, steps[0] > 0]
        if not len(mass):
            return None
        passed = (false_rates[:, None] - low + 1e-12) / (high - low + 1e-12)
        return np.clip(passed, 0, 1) @ mass / mass.sum()

    def _steps(self, weights: Array) -> tuple[Array, Array, Array]:
        """Return each tie's rise in the ROC curve, and the false rates it spans."""

        def totals(values: Array, starts: Array = self.strata) -> Array:
            return np.add.reduceat(values, starts, axis=1)

        weights = weights[:, self.order]
        members, others = weights * self.member, weights * ~self.member
        a, b = totals(members * self.units), totals(others * self.units)
        all_members, all_others = totals(members), totals(others)
        worth = a * b / np.maximum((a + b) * all_members, 1e-300)
        mass = totals(members, self.ties) * worth[:, self.stratum_of]

        tied = totals(others, self.ties)
        earlier = (all_others.cumsum(axis=1) - all_others)[:, self.stratum_of]
        passed = tied.cumsum(axis=1) - earlier
        size = np.maximum(all_others, 1)[:, self.stratum_of]
        return mass, (passed - tied) / size, passed / size


def mean_auc(
    frame: pd.DataFrame, classes: list[str], weights: Array, strata: Array | None = None
) -> Array:
    """Average each class's AUC against the rest, under each row of `weights`."""
    mirrored = len(classes) == 2 and frame["observed"].isin(classes).all()
    ranked = range(int(mirrored), len(classes))
    return mean_of_known(
        Ranking(frame, classes, k, strata).auc(weights) for k in ranked
    )


def mean_of_known(rows: Iterable[Array]) -> Array:
    stacked = np.array(list(rows))
    return np.nansum(stacked, axis=0) / np.isfinite(stacked).sum(axis=0)


def log_odds(probabilities: Array, k: int) -> Array:
    """Return the log odds of class `k`, rounded so that equal ones tie."""
    rest = np.delete(probabilities, k, axis=1).sum(axis=1)
    return (np.log(probabilities[:, k] + 1e-300) - np.log(rest + 1e-300)).round(9)


def mean_roc(frame: pd.DataFrame, classes: list[str], k: int) -> pd.DataFrame | None:
    """Return one method's ROC curve over its repeats. Its area is the AUC."""
    false_rates = np.linspace(0, 1, 401)
    curves = [Ranking(rows, classes, k).roc(false_rates) for rows in repeats_of(frame)]
    if not (found := [curve for curve in curves if curve is not None]):
        return None
    x, y = np.r_[0, false_rates], np.r_[0, np.mean(found, axis=0)]
    return pd.DataFrame({"x": x, "y": y})


def repeats_of(frame: pd.DataFrame) -> list[pd.DataFrame]:
    if "repeat" not in frame:
        return [frame]
    return [rows for _, rows in frame.groupby("repeat")]


# Scores of a table of predictions that has an ``observed`` column.
#
# Predictions from several folds must first be corrected for prior shift. Every score
# takes weights, one row for each set of samples, so that resampling is one pass.


_LEAST_PROBABILITY = 1e-3
_CUTOFFS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
_PARTS_AT_ONCE = 128


def score(frame: pd.DataFrame) -> dict[str, float]:
    """Return one method's scores, averaged over repeats; NaN where there is none."""
    repeats = [weighted_scores(r, np.ones((1, len(r)))) for r in repeats_of(frame)]
    return pd.concat(repeats).mean().to_dict()


def score_by(frame: pd.DataFrame, column: str) -> pd.DataFrame:
    """Score each value of `column`, for each method and repeat."""
    found = {}
    for key, rows in frame.groupby(["method", "repeat"], sort=False):
        codes, values = pd.factorize(rows[column])
        starts = range(_PARTS_AT_ONCE, len(values), _PARTS_AT_ONCE)
        parts = np.split(np.arange(len(values))[:, None], starts)
        scores = [weighted_scores(rows, 1.0 * (codes == part)) for part in parts]
        found[key] = pd.concat(scores).set_axis(values)
    return pd.concat(found, names=["method", "repeat", column])


def weighted_scores(frame: pd.DataFrame, weights: Array) -> pd.DataFrame:
    """Score one method's one repeat under each row of 0-or-1 `weights`, (sets, n)."""
    with np.errstate(invalid="ignore", divide="ignore"):
        if classes := classes_of(frame):
            return pd.DataFrame(_class_scores(frame, classes, weights))
        return pd.DataFrame(_numeric_scores(frame, weights))


def _class_scores(
    frame: pd.DataFrame, classes: list[str], weights: Array
) -> dict[str, Array]:
    observed = frame["observed"].to_numpy()
    correct = observed == frame["prediction"].to_numpy()
    members = observed[:, None] == pd.unique(observed)
    sizes = weights @ members
    recalls = weights @ (members & correct[:, None]) / sizes
    truth = observed[:, None] == np.array(classes, object)
    own = (probabilities_of(frame, classes).to_numpy() * truth).sum(axis=1)
    several = (sizes > 0).sum(axis=1) > 1
    return {
        "error rate": _mean(~correct, weights),
        "balanced accuracy": np.where(several, mean_of_known(recalls.T), np.nan),
        "AUC": mean_auc(frame, classes, weights),
        "log loss": _mean(-np.log(np.maximum(own, _LEAST_PROBABILITY)), weights),
    }


def _numeric_scores(frame: pd.DataFrame, weights: Array) -> dict[str, Array]:
    observed = frame["observed"].to_numpy(float)
    errors = observed - frame["prediction"].to_numpy(float)
    squared = _mean(errors**2, weights)
    if TRAINING_MEAN in frame:
        guessing = _mean((observed - frame[TRAINING_MEAN].to_numpy()) ** 2, weights)
    else:
        centred = observed - np.median(observed)
        guessing = _mean(centred**2, weights) - _mean(centred, weights) ** 2
    varies = (guessing > 1e-12 * observed.var()) & (weights.sum(axis=1) > 1)
    inside = covered(frame).astype(float).where(frame["lower"].notna())
    return {
        "R²": np.where(varies, 1 - squared / guessing, np.nan),
        "RMSE": np.sqrt(squared),
        "MAE": _mean(np.abs(errors), weights),
        "90% coverage": _mean(inside.to_numpy(), weights),
    }


def _mean(values: Array, weights: Array) -> Array:
    return weights @ values / weights.sum(axis=1)


def covered(frame: pd.DataFrame) -> pd.Series:
    return frame["observed"].between(frame["lower"], frame["upper"])


def rates_by_cutoff(
    frame: pd.DataFrame, classes: list[str], positive: str
) -> pd.DataFrame:
    """Return each method's rates when `positive` is called above each cutoff."""
    found = {}
    for method, rows in frame.groupby("method", sort=False):
        probability = corrected_probabilities(rows, classes)[:, classes.index(positive)]
        called = pd.DataFrame({c: probability.round(10) > c for c in _CUTOFFS})
        truth = (rows["observed"] == positive).to_numpy()
        found[method] = pd.DataFrame(
            {
                "sensitivity": called[truth].mean(),
                "specificity": 1 - called[~truth].mean(),
                "precision": called[truth].sum() / called.sum(),
                "error rate": called.ne(truth, axis=0).mean(),
            }
        )
    return pd.concat(found, names=["method", "cutoff"])


# Scores that compare a sample only with others of its group, or of its batch.


PAIRS = "pairs in order"
WITHIN_BATCHES = " within batches"  # after AUC or R²
_LEAST_KEPT = 0.25  # of the trait's variation within batches, by comparing within folds


def within_scores(frame: pd.DataFrame, weights: Array) -> pd.DataFrame:
    """Score one method's one repeat under each row of 0-or-1 `weights`, (sets, n).

    There is a column for each of the measures that its groups and batches allow.
    """
    scores, (right, pairs) = {}, count_pairs(frame)
    with np.errstate(invalid="ignore", divide="ignore"):
        if pairs.any():
            scores[PAIRS] = weights @ right / (weights @ pairs)
        if "batch" in frame and (classes := classes_of(frame)):
            strata = _batch_strata(frame)
            scores["AUC" + WITHIN_BATCHES] = mean_auc(frame, classes, weights, strata)
        elif "batch" in frame:
            scores["R²" + WITHIN_BATCHES] = _r2(frame, weights, _batch_strata(frame))
    return pd.DataFrame(scores, range(len(weights)))


def count_pairs(frame: pd.DataFrame) -> tuple[Array, Array]:
    """Return how many of each sample's pairs are in the right order, and their number.

    A pair shares a group, a batch and a model, and differs in the trait; a tie counts
    a half. For a number this gives the concordance index. Classes a and b are ordered
    by the odds of a against b, as in Hand and Till (2001).
    """
    counts = np.zeros((2, len(frame)))
    if "group" not in frame or (frame["group"] == "").all():
        return counts[0], counts[1]
    cells = _cells(frame, "group", "batch", "repeat", "fold")
    order = np.argsort(cells, kind="stable")
    cells, frame, classes = cells[order], frame.iloc[order], classes_of(frame)
    y, predicted = frame["observed"].to_numpy(), frame["prediction"].to_numpy()
    if classes:
        y, labels = pd.factorize(y)
        chances = probabilities_of(frame, classes).set_axis(classes, axis=1)
        predicted = np.log(chances.reindex(columns=labels).fillna(0).values + 1e-300)
    for lag in range(1, np.bincount(cells).max()):
        i = np.flatnonzero((cells[:-lag] == cells[lag:]) & (y[:-lag] != y[lag:]))
        j = i + lag
        if classes:
            gap = predicted[i, y[i]] - predicted[i, y[j]]
            gap = (gap - predicted[j, y[i]] + predicted[j, y[j]]).round(9)
        else:
            gap = np.sign(y[i] - y[j]) * (predicted[i] - predicted[j])
        for side in order[i], order[j]:
            counts[0, side] += (np.sign(gap) + 1) / 2
            counts[1, side] += 1
    return counts[0], counts[1]


def _cells(frame: pd.DataFrame, *columns: str) -> Array:
    """Number the combinations of those `columns` that `frame` has."""
    known = [name for name in columns if name in frame]
    return frame.groupby(known, sort=False).ngroup().to_numpy()


def _batch_strata(frame: pd.DataFrame) -> Array:
    """Number the sets of samples to compare: a batch's, within a fold where possible.

    Across folds, a model leans away from the samples that its batch had to give up.
    That lowers the score, so it is accepted only where folds leave little to compare.
    """
    y = frame[["observed"]] if "lower" in frame else pd.get_dummies(frame["observed"])
    y = y.astype(float)
    choices = _cells(frame, "batch", "fold"), _cells(frame, "batch")
    kept, whole = (
        ((y - y.groupby(cells).transform("mean")) ** 2).to_numpy().sum()
        for cells in choices
    )
    return choices[0] if kept >= _LEAST_KEPT * whole else choices[1]


def _r2(frame: pd.DataFrame, weights: Array, strata: Array) -> Array:
    """Return R² after centring both the trait and its predictions in each stratum."""
    n = len(frame)
    members = scipy.sparse.csr_matrix((np.ones(n), (strata, np.arange(n))))
    sizes = np.maximum(members @ weights.T, 1)

    def squares(values: Array) -> Array:
        values = values - np.median(values)
        sums = members @ (weights * values).T
        return weights @ values**2 - (sums**2 / sizes).sum(axis=0)

    observed = frame["observed"].to_numpy(float)
    predicted = (frame["prediction"] - frame.get(TRAINING_MEAN, 0)).to_numpy(float)
    total = squares(observed)
    varies = total > 1e-9 * n * observed.var()
    return np.where(varies, 1 - squares(observed - predicted) / total, np.nan)
