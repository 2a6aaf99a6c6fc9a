"""Effects come back at their size, and chance is not taken for them."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

from q2_pamir.effects.moderation import q_values
from q2_pamir.effects.results import ABUNDANCE, CURVE, NO_LIMIT, STATISTICS
from q2_pamir.effects.samples import Samples
from q2_pamir.effects.steps import estimate_effects
from q2_pamir.paper.simulation import paper_study, sparse_study
from q2_pamir.study.design import Design
from q2_pamir.study.trait import trait_of


def effects_of(counts, y, groups=None, batches=None, covariates=None):
    n, p = counts.shape
    labels = [
        None if codes is None else pd.Series(codes) for codes in (groups, batches)
    ]
    frame = None if covariates is None else pd.DataFrame(covariates).rename(columns=str)
    design = Design(n, *labels, frame).coded(None)
    trait = trait_of(y, list("abc") if y.dtype.kind == "i" else None)
    samples = Samples(counts.astype(np.float32), trait, design)
    whole = estimate_effects(samples, np.arange(p))
    statistics = {name: whole.get(ABUNDANCE, name) for name in STATISTICS}
    return SimpleNamespace(whole=whole, **statistics)


def draw(shifts, seed=0, reads=20_000):
    generator = np.random.default_rng(seed)
    latent = generator.normal(shifts + generator.normal(size=shifts.shape[1]))
    return generator.multinomial(reads, softmax(latent, axis=1))


def held(effects, truth):
    truth = np.reshape(truth, effects.lower.shape) / np.log(2)
    return (effects.lower <= truth) & (truth <= effects.upper)


def test_sparse_effects_have_their_size():
    studies = [sparse_study(120, 100, 10_000, seed, classes=2) for seed in range(6)]
    truth = 2 * studies[0].effects
    found = [effects_of(study.counts, study.y) for study in studies]
    mean = np.mean([effects.estimate[:, 0] for effects in found], axis=0) * np.log(2)
    assert mean @ truth / (truth @ truth) == pytest.approx(1, abs=0.1)
    hits = np.hstack([held(effects, truth) for effects in found])
    assert 0.92 < hits[truth == 0].mean() < 0.98 and hits[truth != 0].mean() > 0.9
    for effects in found:
        excluded = effects.lower * effects.upper > 0
        assert excluded[effects.q < 0.05].all()


def test_effects_that_empty_most_cells():
    study = paper_study(300, 10, 1000, seed=0)
    changes = effects_of(study.counts, study.y).estimate[:, 0] * np.log(2)
    np.testing.assert_allclose(changes, 10 * study.effects * study.y.std(), atol=0.4)


def test_lopsided_effects_leave_the_rest_at_zero():
    y, truth = np.arange(100) % 2, 0.8 * (np.arange(400) < 130)
    effects = effects_of(draw(np.outer(y, truth)), y)
    assert abs(effects.estimate[truth == 0].mean()) < 0.06
    found = effects.q[:, 0] < 0.05
    assert found[truth != 0].mean() > 0.8 and np.mean(truth[found] == 0) < 0.08


def test_each_of_three_classes_is_against_their_average():
    y = np.repeat([0, 1, 2], [150, 60, 30])
    truth = np.zeros((40, 3))
    truth[0], truth[1] = [2, -1, -1], [-2, 0, 2]
    effects = effects_of(draw(truth.T[y]), y)
    np.testing.assert_allclose(effects.estimate[:2] * np.log(2), truth[:2], atol=0.35)
    found = effects.q < 0.05
    assert (found == (truth != 0))[:2].all() and found[2:].sum() <= 1


def test_depth_that_follows_the_class_is_no_effect():
    generator, y = np.random.default_rng(0), np.arange(800) % 2
    shifts = np.where(generator.random((800, 100)) < 0.5, -4, 0)  # two humps
    counts = draw(shifts, reads=300 * 10**y)
    effects = effects_of(counts, y)
    assert 0.05 < effects.whole.kept < 0.15
    assert effects.q.min() > 0.05 and held(effects, np.zeros(100)).mean() > 0.9


def test_repeated_subjects_count_once_and_pairs_gain():
    groups = np.arange(120) // 6
    subjects = np.random.default_rng(0).normal(0, 2, (20, 300))[groups]
    effects = effects_of(draw(subjects), groups % 2, groups)
    assert 0.92 < held(effects, np.zeros(300)).mean() < 0.99
    y = np.arange(120) % 2
    counts = draw(subjects + np.outer(y, np.arange(300) < 20), reads=10**6)
    paired, unpaired = (effects_of(counts, y, g).q for g in (groups, None))
    assert (paired[:20] < 0.05).sum() > (unpaired[:20] < 0.05).sum() + 10


def test_effects_come_from_within_batches():
    generator = np.random.default_rng(0)
    batches = generator.permutation(np.repeat(np.arange(30), [40] * 6 + [1, 2, 3] * 8))
    shares = np.where(np.arange(30) % 2, 0.85, 0.15)
    y = (generator.random(len(batches)) < shares[batches]).astype(int)
    biases = generator.normal(size=(30, 100)) + np.outer(
        shares, generator.normal(size=100)
    )
    truth = 1.5 * (np.arange(100) < 5)
    counts = draw(biases[batches] + np.outer(y, truth))
    effects = effects_of(counts, y, batches=batches)
    assert held(effects, truth).mean() > 0.9 and effects.q[:5].max() < 0.05
    assert (effects.q[5:] < 0.05).sum() <= 1
    assert held(effects_of(counts, y), truth).mean() < 0.7
    confounded = effects_of(counts, batches % 2, batches=batches)
    assert not confounded.whole.contrasts[0].tested and np.isnan(confounded.q).all()


def test_effects_are_adjusted_for_covariates():
    generator = np.random.default_rng(0)
    age = generator.normal(size=(200, 1))
    y = age[:, 0] + generator.normal(size=200)
    counts = draw(age * (np.arange(60) < 10))
    assert effects_of(counts, y).q[:10].max() < 0.05
    twice = np.hstack([age, age])
    assert effects_of(counts, y, covariates=twice).q.min() > 0.05


def test_missing_and_stray_reads_give_wide_intervals():
    y = np.arange(60) % 2
    counts = draw(np.zeros((60, 40)))
    counts[y == 0, 0], counts[:, 1:3] = 0, 0
    counts[1, 1], counts[1, 2], counts[0, 2] = 1, 5000, 1
    effects = effects_of(counts, y)
    assert effects.lower[0] > 3 and effects.q[0] < 1e-6
    assert (effects.upper[:2] == NO_LIMIT).all() and effects.upper[2] != NO_LIMIT
    assert (effects.lower[1:3] < -1).all() and (effects.q[1:3] > 0.2).all()


def test_a_bend_is_found_and_drawn():
    y = np.random.default_rng(0).uniform(-2, 2, 200)
    shifts = np.zeros((200, 50))
    shifts[:, 0], shifts[:, 1] = y**2 - np.mean(y**2), y - y.mean()
    effects = effects_of(draw(shifts), y).whole
    assert list(np.flatnonzero(effects.get(CURVE, "q") < 0.05)) == [0]
    curves = effects.curves
    truth = [curves.points**2 - np.mean(y**2), curves.points - y.mean()]
    assert np.sqrt(np.mean((curves.changes[:2] * np.log(2) - truth) ** 2)) < 0.2


def test_q_values_by_hand():
    p_values = np.array([[0.04], [0.01], [0.9], [0.03]])
    np.testing.assert_allclose(
        q_values(p_values)[:, 0], [0.16 / 3, 0.04, 0.9, 0.16 / 3]
    )
