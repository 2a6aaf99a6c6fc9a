"""The permutation test: what its shuffles keep, and what its p-value rests on."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare
from studies import cohorts, report, validate

from q2_pamir.predictor import abundances
from q2_pamir.storage.validation import load_validation, save_validation
from q2_pamir.validation.permutations import Shuffles, p_value
from q2_pamir.validation.running import collate

PLACE = np.arange(48)


def test_shuffles_keep_subjects_batches_and_pairs():
    subject, batch = PLACE // 2, PLACE // 16
    y = np.where(batch == 0, PLACE % 2, 1 * (subject % 4 < batch))  # pairs, then whole
    study = cohorts(y, batch).with_design(group_labels=pd.Series(subject))
    shuffles = Shuffles(study, 0)
    drawn = np.array([shuffles.trait(number) for number in range(40)])
    assert (drawn[0] == y).all() and (drawn.std(axis=0) > 0).all()
    assert (drawn.reshape(40, 3, 16).sum(axis=2) == [8, 4, 8]).all()
    assert ((drawn[:, ::2] != drawn[:, 1::2]) == (batch[::2] == 0)).all()


def test_every_order_is_as_likely():
    shuffles = Shuffles(cohorts(np.arange(3.0), np.zeros(3, int)), 0)
    orders = pd.Series(tuple(shuffles.trait(k)) for k in range(1, 241)).value_counts()
    assert len(orders) == 6 and chisquare(orders).pvalue > 0.01


def test_shuffles_keep_the_traits_tie_to_a_covariate():
    age, noise = np.random.default_rng(1).normal(size=(2, 200))
    study = cohorts(age + noise, np.zeros(200, int), role=None)
    shuffles = Shuffles(
        study.with_design(covariate_values=pd.DataFrame({"age": age})), 0
    )
    links = np.corrcoef([age, noise, *map(shuffles.trait, range(1, 21))])
    assert links[0, 2:].mean() == pytest.approx(0.71, abs=0.07)
    assert abs(links[1, 2:].mean()) < 0.1


def test_a_real_effect_whatever_shares_out_the_work(tmp_path, monkeypatch):
    fits, run_em = [], abundances.run_em
    monkeypatch.setattr(
        abundances, "run_em", lambda *given: fits.append(1) or run_em(*given)
    )
    study = cohorts(PLACE % 2, PLACE // 24, effect=1.5)
    results = validate(study, permutations=9)
    assert len(fits) == 3 + 2  # once for each fold, however many the shuffles
    parts = [
        validate(study, n_jobs=2, partition=k, num_partitions=2, permutations=9)
        for k in range(2)
    ]
    assert collate(parts).permutations == results.permutations
    save_validation(results, tmp_path)
    said = report(load_validation(tmp_path), tmp_path)["text"]
    assert "p = 0.1 from 9 shuffles" in said and "9 times (within “cohort”)" in said


def test_a_trait_that_follows_the_batch_is_no_finding():
    y = 3.0 * (PLACE // 12) + np.random.default_rng(1).normal(size=48)
    named, hidden = (
        validate(cohorts(y, PLACE // 12, role=role), permutations=9).permutations
        for role in ("batch", None)
    )
    assert p_value(named) > 0.1 == p_value(hidden)
