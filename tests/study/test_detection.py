"""Detection limits: found from the data, and never mistaken for the trait."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.stats import binom, ttest_rel

from q2_pamir import PAMIRClassifier, load
from q2_pamir.study.depth import DepthRegression
from q2_pamir.study.tables.detection import (
    as_counts,
    chance_seen,
    find_floor,
    learn_detection,
)

Y = np.arange(80) % 2
LENGTHS = np.random.default_rng(0).lognormal(0, 0.35, 150)  # of genomes


def community(seed, reads=5000, features=150, effect=0.0):
    """Draw counts in which the first ten features differ by `effect`."""
    generator = np.random.default_rng(seed)
    logs = generator.normal(0, 1.2, (len(Y), features)) + np.linspace(2, -5, features)
    logs[:, :10] += effect * Y[:, None]
    rates = np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
    depths = reads * generator.lognormal(0, 0.3, len(Y))
    return generator.poisson(rates * depths[:, None]).astype(float)


def floored(counts, floor):
    return np.where(counts >= floor, counts, 0)


def shares(counts):
    return counts / counts.sum(axis=1, keepdims=True)


def profiled(counts):
    """Return shares that are no multiples of a read, as a profiler's are not."""
    noise = np.random.default_rng(0).lognormal(0, 0.05, counts.shape)
    return shares(floored(counts, 10) * noise)


@pytest.mark.parametrize("floor", [1, 2, 5])
def test_shares_of_counts_get_their_reads_back(floor):
    counts = floored(community(0), floor)
    percentages = (100 * shares(counts)).astype(np.float32)
    assert np.array_equal(as_counts(percentages).toarray(), counts)


@pytest.mark.parametrize("decimals", [5, 6])
def test_rounded_shares_get_about_their_reads_back(decimals):
    counts = community(0, reads=12_000)
    totals = as_counts(shares(counts).round(decimals)).toarray().sum(axis=1)
    assert np.mean(np.abs(totals / counts.sum(axis=1) - 1) < 0.05) > 0.9


def test_a_profile_keeps_its_shares_at_any_scale_and_beside_any_neighbours():
    profile = profiled(community(0))
    counts = as_counts(profile).toarray()
    assert (np.where(counts > 0, counts, np.inf).min(axis=1) == 10).all()
    assert shares(counts) == pytest.approx(profile, rel=0.06)
    scaled = scipy.sparse.csr_matrix(profile[:5] * [[1e-6], [1], [100], [1e6], [3e9]])
    assert np.array_equal(as_counts(scaled).toarray(), counts[:5])


def test_crowded_values_are_not_single_reads():
    gene_families = np.random.default_rng(0).uniform(1, 3, (3, 20_000))
    assert as_counts(gene_families).data.min() == 10


def test_odd_samples_of_a_profile():
    rows = np.array([[0, 0, 0], [0, 1, 0], [1, 1e-300, 0.5]])
    empty, single, dusty = as_counts(rows).toarray()
    assert not empty.any() and single[1] >= 1000
    assert dusty[1] == 0 and dusty[0] == pytest.approx(2 * dusty[2])


@pytest.mark.parametrize("floor", [1, 2, 10, 25])
def test_the_floor_is_found(floor):
    assert floor <= find_floor(floored(community(1), floor)) <= 1.1 * floor


def test_few_or_deep_features_are_not_a_floor():
    assert find_floor(community(2, features=6)) == 1
    assert find_floor(community(2, reads=1e7)) == 1


def test_summing_a_profile_to_a_rank_does_not_raise_its_floor():
    summed = floored(community(0, reads=50_000), 100)
    assert find_floor(summed) >= 100
    assert learn_detection(summed, is_profile=True).floor == 10


def test_a_lone_rare_feature_is_not_a_floor():
    generator = np.random.default_rng(0)
    values = generator.lognormal(np.r_[np.linspace(3, -2, 19), -6], 0.8, (80, 20))
    values[:, :10] *= generator.random((80, 10)) > 0.3
    assert find_floor(as_counts(values).toarray()) == 1


def test_the_chance_of_showing_is_a_binomial_tail():
    counts, kept = np.arange(400.0), np.array([[0.01], [0.25], [1]])
    for floor in (1, 2, 10):
        expected = binom.sf(floor - 1, counts, kept)
        assert chance_seen(counts, kept, floor) == pytest.approx(expected, abs=1e-4)


def test_the_link_of_depth_is_an_f_test_within_batches():
    depths = np.random.default_rng(0).normal(size=len(Y)) + 0.4 * Y
    pairs, no_covariates = np.arange(len(Y)) // 2, np.empty((len(Y), 0))
    regression = DepthRegression(1.0 * Y[:, None], pairs, no_covariates)
    paired = ttest_rel(depths[1::2], depths[::2])
    assert regression.p_value(depths) == pytest.approx(paired.pvalue)
    assert np.ptp(regression.trend(depths)) == pytest.approx(
        np.mean(depths[1::2] - depths[::2])
    )


def rarefied(counts):
    draw = np.random.default_rng(0).multivariate_hypergeometric
    return np.array([draw(row, 1500) for row in counts.astype(int)])


def deeper_cases(seed):
    return community(seed, reads=np.where(Y, 20_000, 5000))


UNEVEN_LIMITS = {
    "counts": lambda seed: floored(deeper_cases(seed), 10),
    "profile": lambda seed: profiled(deeper_cases(seed)),
    "by length": lambda seed: shares(floored(deeper_cases(seed), 10) / LENGTHS),
    "rarefied": lambda seed: rarefied(floored(deeper_cases(seed), 10)),
    "one floor": lambda seed: floored(community(seed), np.where(Y, 1, 10)[:, None]),
}


@pytest.mark.filterwarnings("ignore::q2_pamir.PAMIRWarning")
@pytest.mark.parametrize("table", UNEVEN_LIMITS.values(), ids=UNEVEN_LIMITS)
def test_a_limit_that_follows_the_trait_is_no_finding(table):
    richness = (table(9) > 0).sum(axis=1)
    assert richness[Y == 1].mean() > richness[Y == 0].mean() + 8
    models = [PAMIRClassifier().fit(table(seed), Y) for seed in range(3)]
    chances = np.mean([model.predict_proba(table(9))[:, 1] for model in models], axis=0)
    assert abs(chances[Y == 1].mean() - chances[Y == 0].mean()) < 0.05
    assert sum((model.effects_["q-value"] < 0.05).sum() for model in models) <= 1


@pytest.mark.filterwarnings("ignore::q2_pamir.PAMIRWarning")
def test_a_profile_finds_the_effects_and_predicts_either_kind(tmp_path):
    counts, new = (community(seed, effect=1.5) for seed in (3, 4))
    model = PAMIRClassifier().fit(pd.DataFrame(profiled(counts)), Y)
    changes = model.effects_["log2-fold-change"]
    assert changes[:10].mean() == pytest.approx(1.5 / np.log(2), abs=0.3)
    of_counts = PAMIRClassifier().fit(counts, Y)
    for fitted in (model, of_counts):
        for table in (new, profiled(new)):
            assert np.mean(fitted.predict(table) == Y) > 0.9

    model.save(tmp_path)
    whole = model.predict_proba(profiled(new))
    alone = load(tmp_path).predict_proba(100 * profiled(new)[7:8])
    assert np.array_equal(alone, whole[7:8])
