"""Read depth that follows the trait, and would pass for a difference in the community.

A model allows for depth only as far as it is right about rare features. Samples of
equal depth need no model, so the deeper side is thinned to the shallower.

- The predictor needs every read, so it takes `shares_to_keep` only if `follows_trait`.
- A test must hold its level whatever the link, so `shares_for_tests` always thins.
- `depth_link` tells the user of a link that is strong enough to matter.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtrc, ndtr

from ..numerics.algebra import span
from ..numerics.arrays import Array
from .design import Design
from .folds import exchangeable
from .tables.detection import least_counts
from .trait import Trait

_THINNING_LEVEL = 0.001  # thinning costs reads, so the link must be beyond doubt
_LEAST_READS = 30  # times the floor
_VERY_SHALLOW = 2  # times shallower than the sample a sixth of the way up
_PARTNERS = 2  # for each very shallow sample; matching more gains little
_ALIKE = 1.2  # the ratio of totals, deep to shallow, after rarefying or rounding
_SCARCE = 0.8  # the faintest counts over those twice as high; raw counts have about 1.2
_FEW_ZEROS = 0.1  # of the cells; with fewer, a limit hides too little to matter
_BLURRED = 1.5  # the ratio between sides, in their share of faint counts
_DOUBLINGS, _SHARP_LEVEL = 4, 0.1  # of a floor, and of the test that ends them
_WARNING_LEVEL = 0.01  # over all classes
_LEAST_AUC, _LEAST_CORRELATION = 0.6, 0.2  # a large study detects links of no account


class DepthRegression:
    """The regression of log depth on the trait, net of batches and covariates."""

    def __init__(self, regressors: Array, batches: Array, covariates: Array) -> None:
        self._regressors, self._batches = regressors, batches
        self._covariates = span(self._within_batches(covariates))
        contrasts = self.net(regressors)
        self._basis = span(contrasts)
        self._solver = np.linalg.pinv(self._basis.T @ contrasts)

    def _within_batches(self, values: Array) -> Array:
        sizes = np.bincount(self._batches)
        totals = np.zeros((len(sizes), *values.shape[1:]))
        np.add.at(totals, self._batches, values)
        return values - (totals.T / sizes).T[self._batches]

    def net(self, values: Array) -> Array:
        """Take batches and covariates out of `values`, (n,) or (n, k)."""
        values = self._within_batches(values)
        return values - self._covariates @ (self._covariates.T @ values)

    def trend(self, depths: Array) -> Array:
        """Return the part of `depths` that goes with the trait, up to a constant."""
        return self._regressors @ (self._solver @ (self._basis.T @ self.net(depths)))

    def p_value(self, depths: Array) -> float:
        """Return that of the F test of no trend."""
        depths, basis = self.net(depths), self._basis
        rank, batches = basis.shape[1], self._batches.max() + 1
        spare = len(depths) - batches - self._covariates.shape[1] - rank
        if min(rank, spare) < 1:
            return 1.0
        explained = np.sum((basis.T @ depths) ** 2)
        rest = max(depths @ depths - explained, 1e-6)
        return float(fdtrc(rank, spare, explained / rank * spare / rest))


def follows_trait(values: Array, basis: Array, design: Design) -> bool:
    """Tell whether the log of positive `values` follows the trait beyond doubt."""
    regression = DepthRegression(basis, design.batches, design.covariates)
    return regression.p_value(np.log(values)) <= _THINNING_LEVEL


def shares_to_keep(
    reads: Array, basis: Array, design: Design, floor: int = 1
) -> tuple[Array, Array]:
    """Return the share of each sample's reads to keep, and the shallow stratum.

    A few very shallow samples are matched with a few thinned partners, so that they do
    not cost the whole study its reads. Within that stratum, and within the rest, depth
    no longer follows the trait.
    """
    regression = DepthRegression(basis, design.batches, design.covariates)
    fitted = regression.trend(np.log(reads))
    order = np.argsort(fitted, kind="stable")
    # With their partners they stay a minority, so the median depth is not theirs.
    usual = fitted[order[len(order) // (2 + 2 * _PARTNERS)]]
    shallow = fitted < usual - np.log(_VERY_SHALLOW)
    others, wanted = order[shallow.sum() :], _PARTNERS * shallow.sum()
    lowest = np.full(len(reads), fitted[others[0]])
    shallow[others[np.linspace(0, len(others) - 1, wanted).astype(int)]] = True
    lowest[shallow] = fitted.min()
    shares = np.maximum(np.exp(lowest - fitted), _LEAST_READS * floor / reads)
    return np.minimum(shares, 1), shallow


def floor_follows_trait(
    counts: Array, floor: int, trait: Trait, design: Design
) -> bool:
    """Tell whether small counts were lost, and more on one side of the trait."""
    reads, signs = counts.sum(axis=1, dtype=float), []
    if floor > 1:
        signs += [reads, np.clip(least_counts(counts), 1, floor)]
    shallow, deep = np.quantile(reads, [0.1, 0.9])
    if deep < _ALIKE * shallow:  # only the faintest counts still show the old depths
        faint, above = (_count_doubling(counts, least) for least in (floor, 2 * floor))
        sides = trait.sides()
        if (np.bincount(sides, faint) < _SCARCE * np.bincount(sides, above)).any():
            signs.append(_faint_shares(counts, floor))
    return any(follows_trait(sign, trait.basis, design) for sign in signs)


def sharp_floor(counts: Array, floor: int, trait: Trait, design: Design) -> int:
    """Return the least doubling of `floor` over which all samples see alike.

    A limit is blurred if it differs by feature, as with genome length, or if the table
    was rarefied or rounded. Even at equal depth, one side of the trait then has more of
    its `counts` just over the floor. If that holds at every height it is no limit's
    doing, and the floor stays.
    """
    # In a dense table, as of phyla, it is the effects that move the faintest counts.
    if np.mean(counts == 0) < _FEW_ZEROS:
        return floor
    # A group with one value of the trait counts once, however many its samples.
    units = exchangeable(trait.y, design.groups, design.batches)[0]
    first = np.unique(units, return_index=True)[1]
    batches = pd.factorize(design.batches[first])[0]
    regression = DepthRegression(trait.basis[first], batches, design.covariates[first])

    def faintness(height: int) -> Array:
        logs = np.log(_faint_shares(counts, height))
        return np.bincount(units, logs) / np.bincount(units)

    # A doubling costs features, so the first needs a link that is clear and large.
    at_floor = faintness(floor)
    ratio = np.exp(np.ptp(regression.trend(at_floor)))
    if ratio < _BLURRED or regression.p_value(at_floor) > _THINNING_LEVEL:
        return floor
    for height in floor * 2 ** np.arange(1, _DOUBLINGS + 1):
        if regression.p_value(faintness(height)) > _SHARP_LEVEL:
            return int(height)
    return floor


def _count_doubling(counts: Array, least: int) -> Array:
    return ((counts >= least) & (counts < 2 * least)).sum(axis=1)


def _faint_shares(counts: Array, floor: int) -> Array:
    """Return the share of each sample's counts over `floor` that are under twice it."""
    return (_count_doubling(counts, floor) + 0.5) / ((counts >= floor).sum(axis=1) + 1)


def shares_for_tests(depths: Array, sides: Array, regression: DepthRegression) -> Array:
    """Return the thinning that unties log `depths` from the trait, (n,).

    A rare feature then shows as often on one of the `sides`, which are classes or the
    halves of a number, as on another.
    """
    trend = regression.trend(depths)
    depths = trend + regression.net(depths - trend)
    # Equal means are not enough where one taxon takes over some of a class's hosts.
    # So each sample goes down to the least depth that its quantile has on any side.
    by_side = pd.Series(depths).groupby(sides)
    places = ((by_side.rank() - 0.5) / by_side.transform("size")).to_numpy()
    quantiles = [
        np.interp(places, np.sort(places[rows]), np.sort(depths[rows]))
        for rows in by_side.indices.values()
    ]
    thinned = np.min(quantiles, axis=0)
    left = regression.trend(thinned)
    return np.exp(thinned - depths + np.minimum(np.quantile(left, 0.05) - left, 0))


@dataclass(frozen=True)
class DepthLink:
    label: str | None  # the class that depth tells from the rest; None for a number
    strength: float  # that AUC, or Spearman's correlation
    deeper: bool  # whether that class, or a higher value, has more reads


def depth_link(
    reads: Array,
    y: Array,
    classes: list[str] | None,
    groups: Array | None = None,
    batch: Array | None = None,
) -> DepthLink | None:
    """Return the strongest link within batches of `y` to one of `classes`, if any.

    It is found in ranks, with a group counted once, so that a warning is seldom false.
    """
    places = np.zeros(len(y)) if batch is None else batch
    # Rounding keeps the depths of a rescaled table tied.
    depth = _centred_ranks(np.log1p(reads).round(3), places)
    units, blocks = exchangeable(y, groups, batch)
    labels: list[str | None] = [*classes] if classes else [None]
    links = []
    for label in labels:
        trait = _centred_ranks(y if label is None else y == label, places)
        if not (depth.any() and trait.any()):
            continue
        if label is None:
            slope = depth @ trait / np.sqrt((depth @ depth) * (trait @ trait))
            strength, least = abs(slope), _LEAST_CORRELATION
        else:  # the two sides' mean ranks differ by the AUC less a half
            slope = depth @ trait / (trait @ trait) / 2
            strength, least = 0.5 + abs(slope), _LEAST_AUC
        z = np.sign(slope) * _z_score(depth, trait, units, blocks)
        if strength >= least and 2 * ndtr(-z) < _WARNING_LEVEL / len(labels):
            links.append(DepthLink(label, float(strength), bool(slope > 0)))
    return max(links, key=lambda link: link.strength, default=None)


def _centred_ranks(values: Array, places: Array) -> Array:
    by_place = pd.Series(values).groupby(places)
    return ((by_place.rank() - 0.5) / by_place.transform("size") - 0.5).to_numpy()


def _z_score(depth: Array, trait: Array, units: Array, blocks: Array) -> float:
    """Scale their covariance by its spread over all shuffles of units in blocks."""
    means = pd.DataFrame({"x": depth, "y": trait}).groupby(units).mean()
    x, y = (means - means.groupby(blocks).transform("mean")).to_numpy().T
    squares = np.bincount(blocks, x**2) * np.bincount(blocks, y**2)
    variance = np.sum(squares / np.maximum(np.bincount(blocks) - 1, 1))
    return float(x @ y / np.sqrt(variance + 1e-12))
