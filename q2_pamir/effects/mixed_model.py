"""The moderated t-test of every feature, from a linear mixed model of log counts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..numerics.arrays import Array
from .log_counts import (
    LogCounts,
    sensitivity_along,
    sensitivity_between,
    thinning_variances,
)
from .moderation import Tests, moderate, skewed_error, typical_change, unequal_variances
from .results import BETWEEN, POOLED, WITHIN
from .strata import Estimator, Nuisance, Stratum, group_means

_PILOT_FEATURES = 500  # from which the samples' weights and correlation are learnt
_PRIOR_FEATURES = 20  # of ordinary noise, that each sample's weight starts from
_AMPLE_FREEDOM = 50  # beyond which a better prior for the variances changes little
_CLEAR = 4.0  # a t beyond which an effect is no part of a sample's noise
_LEAST_FREEDOM = 1.5  # one difference between groups says too little of their spread
_LEAST_GROUPS = 2.001  # in effect; a class that is one group never has more
LEAST_VARIANCE = 0.003  # so that copies of one sample do not look like certainty


def can_test(estimator: Estimator) -> bool:
    """Tell whether enough groups both make an estimate and show its error."""
    enough = estimator.effective_groups > _LEAST_GROUPS
    return enough and estimator.freedom >= _LEAST_FREEDOM


@dataclass(frozen=True)
class MixedModel:
    """z = μ + b(batch) + Bz + θh(y) + group + noise, for each feature's log count z."""

    logs: LogCounts
    design: Nuisance
    regressors: Array  # h(y), (n, r)
    classes: Array | None  # (n,) unless the trait is a number; -1 before it can act
    relative: bool  # whether changes are against the typical feature

    def part(self, samples: Array, features: Array) -> "MixedModel":
        return replace(
            self,
            logs=self.logs.take(samples, features),
            design=self.design.take(samples),
            regressors=self.regressors[samples],
            classes=None if self.classes is None else self.classes[samples],
        )

    def test(self, contrasts: Array, kind: str) -> Tests:
        """Estimate and test each row of `contrasts`, (c, r), in one kind of stratum."""
        stratum = self.stratum(kind)
        found = [Tests.none(len(self.logs.seen), 1)] * len(contrasts)
        for k, estimator in stratum.estimators(contrasts).items():
            found[k] = self._test(stratum, estimator, contrasts[k])
        return Tests.joined(found)

    def _test(self, stratum: Stratum, estimator: Estimator, contrast: Array) -> Tests:
        logs = self.logs
        residuals = self._less_shared(estimator.residuals(logs.values), logs.seen)
        errors, freedom, unequal = self._errors(stratum, estimator, residuals)
        scale = self._sensitivity(stratum, estimator, contrast)
        changes = estimator.weights.astype(np.float32) @ logs.values / scale
        errors /= scale
        typical, doubt = typical_change(changes, errors) if self.relative else (0.0, 0)
        changes, errors = changes - typical, np.hypot(errors, doubt)

        # If chance put a feature's few carriers into a small class, the fit takes them
        # out of the residuals, and with them the skew. So they are put back.
        taken = np.maximum(1 - logs.seen, 0) * changes * scale
        residuals += np.outer(estimator.fit_of_one, taken.astype(np.float32))
        skewed = skewed_error(changes / errors, estimator.skewness(residuals), freedom)
        errors *= np.maximum(unequal, skewed)  # two accounts of one long tail
        freedom = freedom if can_test(estimator) else np.zeros(())
        return Tests(changes[:, None], errors[:, None], np.r_[freedom], np.r_[typical])

    def _errors(
        self, stratum: Stratum, estimator: Estimator, residuals: Array
    ) -> tuple[Array, Array, Array]:
        """Return moderated errors in z, their freedom, and each one's own widening."""
        logs, weights, squares = self.logs, estimator.weights, residuals * residuals
        least = LEAST_VARIANCE * logs.seen * (weights @ weights)
        pooled = squares.sum(axis=0, dtype=float) * estimator.variance + least
        trend, present = self._trend(stratum, estimator), logs.values.any(axis=0)
        variances, freedom = moderate(pooled, max(estimator.freedom, 1), trend, present)

        ratios = (estimator.sandwich @ squares + least) / pooled
        seen = np.minimum(logs.seen, 1)
        carried = 1 - (1 - seen) ** (len(weights) / len(residuals))  # by the groups
        groups = estimator.effective_groups
        shared, own = unequal_variances(ratios, groups, carried, seen**2)
        hidden = thinning_variances(logs.sensitivities, logs.kept, weights)
        return np.sqrt(shared**2 * variances + logs.one_read * hidden), freedom, own

    def _trend(self, stratum: Stratum, estimator: Estimator) -> Array:
        """Return what foretells each feature's variance in a contrast, (p, k).

        With groups, that includes the variation which the contrast leaves unused.
        """
        logs, sizes = self.logs, np.bincount(self.design.groups)
        columns = [logs.seen, logs.mean_counts + 1e-3]
        if sizes.max() > 1 and estimator.freedom < _AMPLE_FREEDOM:
            floor = LEAST_VARIANCE * logs.seen
            columns += [v + floor for v in stratum.unused(logs.values, estimator)]
        return np.log(columns).T

    def _sensitivity(
        self, stratum: Stratum, estimator: Estimator, contrast: Array
    ) -> Array:
        if self.logs.scale is not None:
            return self.logs.scale
        if self.classes is not None and stratum.kind != BETWEEN:
            return sensitivity_between(self.logs, estimator.weights, self.classes)
        x = self.regressors @ contrast
        means = group_means(x, self.design.groups)
        x = {POOLED: x, WITHIN: x - means, BETWEEN: means}[stratum.kind]
        return sensitivity_along(self.logs, estimator.weights, x)

    def stratum(self, kind: str) -> Stratum:
        if kind not in self._strata:
            self._strata[kind] = self._weighted_stratum(kind)
        return self._strata[kind]

    @cached_property
    def _strata(self) -> dict[str, Stratum]:
        return {}

    def _weighted_stratum(self, kind: str) -> Stratum:
        """Weigh each sample by its noise in the common features (Ritchie et al. 2006).

        Weights that ignore the trait leave the test exact, so only clear effects
        are taken out of the noise. Features share one correlation within groups.
        """
        n, groups = len(self.regressors), self.design.groups
        plain = Stratum(
            kind if kind == WITHIN else POOLED, self.design, self.regressors
        )
        pilot, seen = self.logs.values[:, self.pilot], self.logs.seen[self.pilot]
        noise = self._less_shared(plain.whiten(pilot), seen)
        noise -= plain.nuisance @ (plain.nuisance.T @ noise)
        effects = plain.trait.T @ noise
        rest: Array = noise - plain.trait @ effects
        room, spread = plain.room(), np.sum(rest**2, axis=0) + 1e-12
        spare = max(room.sum() - len(effects), 1)
        clear = np.sum(effects**2, axis=0) > _CLEAR**2 * len(effects) * spread / spare
        noise[:, clear] = rest[:, clear]

        votes = np.minimum(seen, 1) ** 2  # a rare feature's noise is mostly its zeros
        squares = noise**2 @ (votes / (np.sum(noise**2, axis=0) + 1e-12)) * room.sum()
        variances = squares / np.maximum(room, 1e-6) + _PRIOR_FEATURES
        variances = np.where(
            room > 0.01, variances / (votes.sum() + _PRIOR_FEATURES), 1
        )

        sizes, correlation = np.bincount(groups), 0.0
        if kind != WITHIN and (pairs := sizes @ (sizes - 1)):
            products = np.sum((plain.members @ rest) ** 2, axis=0) / spread - 1
            correlation = np.clip(votes @ products / votes.sum() * n / pairs, 0, 0.95)
        return Stratum(kind, self.design, self.regressors, 1 / variances, correlation)

    def _less_shared(self, residuals: Array, seen: Array) -> Array:
        """Centre over the features, as in a centred log-ratio, but by precision."""
        if not self.relative:
            return residuals
        squares = np.einsum("ij,ij->j", residuals, residuals)
        weights = seen / (squares / np.median(squares / seen + 1e-12) + seen)
        shared = residuals @ (weights / (weights @ seen)).astype(residuals.dtype)
        fitted = np.outer(shared, seen.astype(residuals.dtype))
        return np.subtract(residuals, fitted, out=fitted)

    @cached_property
    def pilot(self) -> Array:
        return np.argsort(-self.logs.seen, kind="stable")[:_PILOT_FEATURES]
