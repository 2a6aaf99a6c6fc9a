"""Designs and new tables that a model cannot be trusted on are pointed out."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import study

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.model.predicting import prediction_table
from q2_pamir.predictor.depth import thin
from q2_pamir.schema import own_typicality

Y = np.arange(80) % 2
LATENT = np.random.default_rng(0).normal(2, 1, (80, 30)) + np.outer(
    Y, np.eye(30)[7] * 3
)
OTHERS = np.random.default_rng(3).normal(2, 1, (80, 30)) + np.outer(
    Y, np.eye(30)[7] * 3
)
X = pd.DataFrame(np.random.default_rng(1).poisson(np.exp(LATENT))).add_prefix("f")
NEW = pd.DataFrame(np.random.default_rng(2).poisson(np.exp(OTHERS)), columns=X.columns)


def said(function, *arguments, **named):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **named)
    return " ".join(str(warning.message) for warning in caught)


def codes(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return {getattr(warning.message, "code", None) for warning in caught}


def test_a_marker_that_a_new_table_lacks():
    model = PAMIRClassifier().fit(X, Y)
    for lost in (X.assign(f7=0), X.drop(columns="f7")):
        assert "above all 'f7'" in said(model.predict, lost)
        assert "above all 'f7'" in said(model.adapt, lost)
    for ordinary in (NEW, NEW.assign(f3=0), NEW[:2].assign(f7=0)):
        assert said(model.predict, ordinary) == ""


def test_a_known_batch_of_one_class():
    batch = np.where(np.arange(80) < 30, "mixed", np.where(Y, "clinic", "donors"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = PAMIRClassifier().fit(X, Y, batch=batch)
    assert "'donors' were of one class" in said(model.predict, X, ["donors"] * 80)
    assert said(model.predict, NEW, ["mixed"] * 80) == ""


@pytest.mark.parametrize(
    ("kind", "given", "note"),
    [
        (PAMIRClassifier, {"y": np.arange(80) < 6}, "has only 6 samples"),
        (PAMIRClassifier, {"y": Y, "groups": np.arange(80) % 8}, "only 4 groups"),
        (
            PAMIRRegressor,
            {"y": X.index // 10, "groups": X.index // 10},
            "only 8 groups",
        ),
        (PAMIRClassifier, {"y": Y, "batch": np.minimum(range(80), 30)}, "30 of 80"),
    ],
)
def test_thin_evidence(kind, given, note):
    assert note in said(kind().fit, X, **given)


COUNTS, AGE = study(240, 80, depth=5000)
OLD, HELD_OUT, AGE = COUNTS[:120], COUNTS[120:], 12 + 4 * AGE


@cache
def of_age():
    return PAMIRRegressor().fit(OLD, AGE[:120])


def numbered(counts, by):
    order = np.argsort(-by.sum().to_numpy(), kind="stable")
    names = [f"ASV_{number + 1}" for number in range(len(order))]
    return counts.iloc[:, order].set_axis(names, axis=1).sort_index(axis=1)


def test_held_out_samples_get_no_warning():
    for size in (1, 10, 120):
        assert not codes(of_age().predict, HELD_OUT[:size])
    assert not codes(of_age().adapt, HELD_OUT, AGE[120:])


def test_features_that_each_table_numbered_by_itself():
    model = PAMIRRegressor().fit(numbered(OLD, OLD), AGE[:120])
    for size in (1, 2, 5, 120):
        assert not codes(model.predict, numbered(HELD_OUT[:size], OLD))
    own = numbered(HELD_OUT, HELD_OUT)
    few = [numbered(HELD_OUT[:size], HELD_OUT[:size]) for size in (2, 5)]
    for table in (own, own[:60], *few):  # a part is not in order of its own totals
        assert "renumbered-features" in codes(model.predict, table)
    assert "renumbered-features" in codes(model.adapt, own)


def test_renumbered_features_that_every_sample_has():
    old, new = X + 1, NEW + 1
    model = PAMIRClassifier(ignore_checks=["pseudocount"]).fit(numbered(old, old), Y)
    assert "renumbered-features" in codes(model.predict, numbered(new, new))
    assert not codes(model.predict, numbered(new, old))


def test_a_model_of_part_of_a_table_knows_the_numbers_of_the_whole():
    whole = numbered(pd.concat([X, NEW], ignore_index=True), X + NEW)
    model = PAMIRClassifier().fit(whole[:80], Y)
    assert codes(model.predict, whole) == {"training-samples"}


def test_training_samples_are_known_again_without_their_ids(tmp_path):
    mixed = pd.concat([HELD_OUT[:30], OLD[:7]]).set_axis(range(37))
    assert "7 of these 37 samples ('30', '31'" in said(of_age().predict, mixed)
    rarefied = OLD.copy()
    rarefied[:] = thin(OLD.to_numpy(), 2000, np.random.RandomState(0))
    for table in (rarefied, OLD.div(OLD.sum(axis=1), axis=0), OLD.iloc[:1, ::-1]):
        assert "training-samples" in codes(of_age().predict, table)
    assert not codes(of_age().transform, OLD)

    of_age().save(tmp_path)
    assert OLD.index[0] not in (tmp_path / "model.json").read_text()
    assert np.load(tmp_path / "typicality-fingerprints.npy").shape == (120, 8)


def test_an_adapted_model_knows_the_samples_that_taught_it():
    adapted = of_age().adapt(HELD_OUT, AGE[120:].where(np.arange(120) < 20))
    assert "20 of these 120 samples" in said(adapted.predict, HELD_OUT)
    assert not codes(adapted.predict, HELD_OUT[20:])


def test_a_trait_in_another_unit():
    for unit in (30, 1 / 12, 1 / 2.54):
        assert "trait-units" in codes(of_age().adapt, HELD_OUT, unit * AGE[120:])
    younger = AGE[120:].between(*AGE[:120].quantile([0.02, 0.3]))
    assert not codes(of_age().adapt, HELD_OUT[younger], AGE[120:][younger])


def test_a_site_differs_once_and_its_odd_samples_stand_out():
    site = (HELD_OUT * np.exp(np.random.default_rng(0).normal(0, 2.5, 80))).round()
    site.iloc[:2] = site.iloc[:2, ::-1].to_numpy()
    assert codes(of_age().predict, site) == {"site-differs"}
    adapted = of_age().adapt(site[2:80])
    assert not codes(adapted.predict, site[80:])
    assert "the site adapted to" in said(adapted.predict, HELD_OUT)

    for model, table in [(of_age(), site), (adapted, site.iloc[np.r_[:2, 80:120]])]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame = prediction_table(model._model, model._samples(table, *[None] * 3))
        np.testing.assert_array_equal(frame["typicality"], of_age().typicality(table))
        assert (frame["typicality"] < 0.05).mean() > 0.5
        marked = own_typicality(frame) < 0.05
        assert marked[:2].all() and marked[2:].mean() < 0.12
