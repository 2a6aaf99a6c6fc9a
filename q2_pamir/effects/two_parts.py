"""Presence, and abundance among carriers: the two parts of a change, tested apart.

Most features are lacking in many hosts. Those zeros drown a change among the hosts
that carry one, and the carriers' spread drowns a change in how many they are. Both
tests use the design, the stratum and the equal depth of the test of abundance.
"""

from typing import NamedTuple

import numpy as np

from ..numerics.algebra import span
from ..numerics.arrays import Array
from ..numerics.workers import blocks
from .log_counts import at_equal_depth, thinning_variances
from .mixed_model import LEAST_VARIANCE
from .moderation import Tests, moderate, skewed_error, typical_change, unequal_variances
from .results import WITHIN
from .samples import Samples
from .strata import (
    HALF_COUNTED,
    Estimator,
    Stratum,
    effective_number,
    group_means,
    members_of,
)

_CELLS = 2**17  # in a block of features
_NORMAL = 1e6  # degrees of freedom
_FEWEST = 3  # samples with a feature, and without it, for a test of its presence
_PRESENCE_FREEDOM = 10  # with less, even all against none is no discovery
_CARRIERS_FREEDOM, _CARRIER_GROUPS = 3, 2.5  # the least, for a test among carriers
_PRIOR_CARRIERS = 3  # of unit variance, which stop one feature from taking all weight

_USUAL_WEIGHTS = np.array([[0.5], [0.25], [0.25]])  # abundance, presence and carriers
_PRIOR_FEATURES = 3  # that those weights are worth
_CHANGED, _SHAPE = 0.1, 0.3  # a share of the features has p-values from Beta(0.3, 1)


def compare_presence(
    samples: Samples, contrasts: Array, kind: str, other_kept: Array | None = None
) -> Tests:
    """Test the change in the share of samples that have each feature.

    It is a score test: Cochran's for independent samples, and McNemar's for pairs.
    `other_kept` is a second way to equal depth. A difference counts only as far as it
    holds under both, since a small error in depth moves every rare feature one way.
    """
    nuisance, regressors, (n, p) = samples.nuisance, samples.regressors, samples.shape
    correlation = samples.model.stratum(kind).correlation
    stratum = Stratum(kind, nuisance, regressors, None, correlation)
    plain = Stratum(kind, nuisance, regressors)
    estimators = {
        k: estimator
        for k, estimator in stratum.estimators(contrasts).items()
        if estimator.freedom >= _PRESENCE_FREEDOM
    }
    weights = np.zeros((n, len(contrasts)), np.float32)
    for k, estimator in stratum.estimators(contrasts).items():
        weights[:, k] = estimator.weights
    changes, errors, freedom = np.zeros((3, p, len(contrasts)))

    def test(features: slice) -> None:
        counts = samples.counts[:, features]
        present = at_equal_depth(counts, samples.kept, samples.floor)[1]
        changes[features] = least = present.T @ weights
        if not estimators:
            return
        if other_kept is not None:
            other = at_equal_depth(counts, other_kept, samples.floor)[1].T @ weights
            least = np.median([least, other, np.zeros_like(least)], axis=0)
        carriers = present.sum(axis=0)
        varies = np.minimum(carriers, n - carriers) >= _FEWEST
        present, tested = present[:, varies], features.start + np.flatnonzero(varies)
        chances = np.clip(plain.nuisance_fit(present), 0.5 / n, 1 - 0.5 / n)
        for k, estimator in estimators.items():
            error, skewness = _null_spread(
                stratum, estimator, present, chances, samples.kept
            )
            t = least[varies, k] / error
            t = np.maximum(np.abs(t / skewed_error(t, skewness, _NORMAL)), 1e-6)
            # The error is that which gives the whole difference this score.
            errors[tested, k] = np.maximum(np.abs(changes[tested, k]) / t, error)
            freedom[tested, k] = _NORMAL

    samples.workers.run(test, blocks(p, n, _CELLS))
    return Tests(changes, errors, freedom, np.zeros(len(contrasts)))


def _null_spread(
    stratum: Stratum, estimator: Estimator, present: Array, chances: Array, kept: Array
) -> tuple[Array, Array]:
    """Return an estimate's error and skewness, if presence has the null `chances`."""
    weights = estimator.weights.astype(np.float32)
    residuals = estimator.residuals(present)
    residuals += np.outer(estimator.fit_of_one, weights @ present)
    variances = np.einsum("ij,ij->j", residuals, residuals) * estimator.variance
    variances *= estimator.freedom / (estimator.freedom + 1)

    # The samples that weigh most may have the chances nearest to a half.
    spread, squares = chances * (1 - chances), weights**2
    scored = np.ravel(estimator.scores.power(2).sum(axis=0))
    variances *= (squares @ spread / squares.sum()) / (scored @ spread / scored.sum())
    variances += thinning_variances(present, kept, weights) + 1e-12

    # Across groups, a group's samples may well have a feature all together.
    units = weights
    if stratum.kind != WITHIN:
        units = (stratum.members @ weights)[stratum.groups]
    second = np.maximum(weights * units, squares) @ spread
    third = (weights * units**2) @ (spread * (1 - 2 * chances))
    return np.sqrt(variances), third / second**1.5


class _Fitted(NamedTuple):
    """One contrast among the carriers of each of some features."""

    estimate: Array
    size: Array  # the estimate's variance, over that of one sample
    variance: Array  # of one sample, from the groups' residuals
    freedom: Array  # 0 if there is no test
    ratio: Array  # of the sandwich variance to that one
    groups: Array  # on which the estimate rests, in effect
    skewness: Array
    carriers: Array
    log_count: Array  # their mean


class _CarrierRegression:
    """The regression of log abundance on the design, in each feature's own carriers.

    A sample counts by its chance of showing the feature at equal depth.
    """

    def __init__(self, samples: Samples, contrasts: Array, kind: str) -> None:
        nuisance, self._samples = samples.nuisance, samples
        self._stratum = samples.model.stratum(kind)
        self._estimators = self._stratum.estimators(contrasts)
        # Of groups and batches, the factor with more levels is taken out by its means.
        self._levels = nuisance.groups if kind == WITHIN else nuisance.batches
        self._factor = members_of(self._levels)
        self._batches = members_of(nuisance.batches)

        directions = span(contrasts.T)
        others = np.hstack([self._batches.T.toarray(), nuisance.covariates])
        # Beside batches or covariates, depth is equal only on average, and a faint
        # feature's count in its carriers does not follow depth as a common one's does.
        self._depths = samples.log_depths + np.log(samples.kept)
        self._by_depth = others.shape[1] > 1
        if self._by_depth:
            others = np.column_stack([others, self._depths])
        trait = samples.regressors @ directions
        others = span(others - group_means(others, self._levels)) * len(others) ** 0.5
        self.columns = np.hstack([others, trait]).astype(np.float32)
        unused = np.zeros((len(contrasts), others.shape[1]))
        self._contrasts = np.hstack([unused, contrasts @ directions]).astype(np.float32)
        self._offsets = self._find_offsets()

    def _log_counts(self, features: Array) -> tuple[Array, Array]:
        samples = self._samples
        counts = samples.counts[:, features]
        logs, present = at_equal_depth(counts, samples.kept, samples.floor)
        return logs / np.maximum(present, 1e-12), present

    def _find_offsets(self) -> Array:
        """Return each sample's log depth: with no reference, as carriers show it."""
        samples = self._samples
        depths = (self._depths - self._depths.mean()).astype(np.float32)[:, None]
        if samples.depths is not None:
            return depths
        logs, present = self._log_counts(samples.model.pilot)
        carriers = present.sum(axis=0) + 1e-9
        logs -= depths
        logs -= np.sum(present * logs, axis=0) / carriers
        squares = np.sum(present * logs**2, axis=0) + _PRIOR_CARRIERS
        votes = present * (carriers + _PRIOR_CARRIERS) / squares * carriers / len(logs)
        return (
            depths + (np.sum(votes * logs, axis=1) / (votes.sum(axis=1) + 1))[:, None]
        )

    def fit(self, features: Array) -> dict[int, _Fitted]:
        """Fit some features, for each contrast that the whole design can give."""
        stratum, (logs, present) = self._stratum, self._log_counts(features)
        carriers = present.sum(axis=0) + 1e-9
        log_count = np.einsum("ij,ij->j", present, logs) / carriers
        weights = present * stratum.precisions.astype(np.float32)[:, None]
        if stratum.correlation:
            others = np.maximum(stratum.members @ present - 1, 0)
            weights /= (1 + stratum.correlation * others)[stratum.groups]
        totals = self._factor @ weights + np.float32(1e-12)

        def centred(values: Array) -> Array:
            return (
                values - (self._factor @ (weights * values) / totals)[self._levels]
            ).T

        columns = np.stack([centred(x[:, None]) for x in self.columns.T], axis=1)
        weighted = columns * weights.T[:, None]  # (features, columns, samples)
        logs = centred(logs - self._offsets)[:, None]
        gram = weighted @ columns.transpose(0, 2, 1)
        ridge = 1e-6 * (1 + carriers[:, None, None]) * np.eye(gram.shape[1])
        inverse = np.linalg.inv(gram + ridge).astype(np.float32)
        slopes = logs @ weighted.transpose(0, 2, 1) @ inverse
        residuals = (logs - slopes @ columns)[:, 0].T

        found = {}
        for k, estimator in self._estimators.items():
            solved = inverse @ self._contrasts[k]
            x = (solved[:, None] @ columns)[:, 0].T
            estimate = slopes[:, 0] @ self._contrasts[k]
            size, variance, freedom, *shape = self._spread(
                estimator, estimate, weights * x, x, residuals
            )
            # Where only the ridge holds an estimate, the carriers cannot give it.
            freedom[size < 0.9 * solved @ self._contrasts[k]] = 0
            found[k] = _Fitted._make(
                [estimate, size, variance, freedom, *shape, carriers, log_count]
            )
        return found

    def _spread(
        self,
        estimator: Estimator,
        estimate: Array,
        weights: Array,
        x: Array,
        residuals: Array,
    ) -> tuple[Array, ...]:
        """Follow `Stratum.estimator`, where each feature has `weights` of its own."""
        members, own_parts = self._stratum.members, weights * x
        size = own_parts.sum(axis=0, dtype=float) + 1e-30
        parts = members @ own_parts / size.astype(np.float32)
        involved = np.count_nonzero(parts > 1e-4 / len(x), axis=0)
        half = HALF_COUNTED / np.maximum(involved, 1, dtype=np.float32)
        scales = 1 / np.sqrt(parts + half)
        counted = np.sum(parts * scales**2, axis=0)
        # A batch with no part in the estimate takes no freedom from it.
        batches = np.mean(self._batches @ own_parts > 1e-6 * size, axis=0)
        batches /= np.mean(self._batches @ estimator.weights**2 > 1e-12)
        freedom = counted - 1 - (estimator.lost - 1) * np.minimum(batches, 1)
        freedom -= int(self._by_depth)
        groups = effective_number(parts)
        freedom = np.where(
            (groups > _CARRIER_GROUPS) & (freedom >= _CARRIERS_FREEDOM), freedom, 0
        )

        scores = members @ (weights * residuals)
        scaled = scores * scales
        divisor = size * np.maximum(freedom, 1)
        variance = np.sum(scaled**2, axis=0) / divisor + LEAST_VARIANCE
        sandwich = np.sum(scores**2, axis=0) * counted / divisor + LEAST_VARIANCE
        spread = size, variance, freedom, sandwich / variance, groups
        if self._stratum.kind == WITHIN:
            return *spread, np.zeros(len(size))
        sides = np.sign(members @ weights)
        null = sides * (scaled + parts * scales * estimate)
        squares = null * null
        lean = np.sum(sides * parts * np.sqrt(parts), axis=0) * np.sqrt(counted)
        total = squares.sum(axis=0, dtype=float) + 1e-20
        skewness = lean * np.sum(squares * null, axis=0) / total**1.5
        return *spread, skewness


def compare_carriers(samples: Samples, contrasts: Array, kind: str) -> Tests:
    """Test the change in abundance among the samples that have each feature."""
    n, p = samples.shape
    changes, errors, freedom = np.zeros((3, p, len(contrasts)))
    changes[:] = np.nan
    regression = _CarrierRegression(samples, contrasts, kind)
    carriers = np.count_nonzero(samples.counts, axis=0)
    features = np.flatnonzero(carriers >= _CARRIERS_FREEDOM + 2)
    cuts = blocks(len(features), n * regression.columns.shape[1], _CELLS)
    parts = list(samples.workers.map(regression.fit, [features[cut] for cut in cuts]))
    for k in parts[0] if parts else []:
        fields = np.hstack([part[k] for part in parts]).astype(float)
        tested = _Fitted(*fields).freedom > 0
        if tested.sum() < 2:
            continue
        found, rows = _Fitted(*fields[:, tested]), features[tested]
        trend = np.log([found.log_count, found.carriers]).T
        # Carriers often fall in two humps, of which a few can show just one.
        most = found.freedom
        variances, total = moderate(found.variance, found.freedom, trend, most=most)
        shared, own = unequal_variances(found.ratio, found.groups)
        change, error = found.estimate, shared * np.sqrt(variances * found.size)
        if samples.depths is None:
            typical, doubt = typical_change(change, error)
            change, error = change - typical, np.hypot(error, doubt)
        error *= np.maximum(own, skewed_error(change / error, found.skewness, total))
        changes[rows, k], errors[rows, k], freedom[rows, k] = change, error, total
    return Tests(changes, errors, freedom, np.zeros(len(contrasts)))


def joint_p_values(abundance: Array, presence: Array, carriers: Array) -> Array:
    """Join each feature's p-values, (p,), by their harmonic mean (Wilson 2019).

    A study's changes tend to be of one kind. So a test weighs as much as it shows of
    them in the other features, whose evidence cannot bias this one's p-value (as in
    Ignatiadis et al. 2016). A test that is NaN weighs nothing.
    """
    p = np.maximum([abundance, presence, carriers], 1e-300)
    likelihoods = np.nan_to_num(_SHAPE * np.maximum(p, 1e-30) ** (_SHAPE - 1))
    weights = _USUAL_WEIGHTS
    for _ in range(15):  # EM, for the mixture of no change and the three kinds
        shares = _CHANGED * weights / weights.sum() * likelihoods
        shares /= shares.sum(axis=0) + 1 - _CHANGED
        weights = shares.sum(axis=1, keepdims=True) + _PRIOR_FEATURES * _USUAL_WEIGHTS
    weights = np.where(np.isnan(p), 0, weights - shares)
    return weights.sum(axis=0) / np.nansum(weights / p, axis=0)
