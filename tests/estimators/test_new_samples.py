"""explain and typicality."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import qiime2
from helpers import ROOT, study

import q2_pamir
from q2_pamir import PAMIRClassifier, PAMIRError, PAMIRRegressor
from q2_pamir.predictor.depth import thin

COUNTS, Y = study(900, classes=2, depth=1000)
TRAIN, NEW = COUNTS[:300], COUNTS[300:]


@cache
def fitted(**options):
    return PAMIRClassifier(**options).fit(TRAIN, Y[:300])


def thinned(counts, depth):
    values = thin(counts.to_numpy(float), depth, np.random.RandomState(0))
    return pd.DataFrame(values, counts.index, counts.columns)


def test_the_parts_add_up_to_the_axis():
    model, new = fitted(), NEW[:20]
    parts = model.explain(new)
    assert list(parts) == model.modelled_features_ and parts.index.equals(new.index)
    np.testing.assert_allclose(parts.sum(axis=1), model.transform(new)[:, 0])

    name = parts.columns[model.weights_[:, 0].argmax()]
    change = model.explain(new.assign(**{name: 5 * new[name] + 50})) - parts
    assert (change.idxmax(axis=1) == name).all()


def test_the_parts_of_several_axes_with_batch_and_covariates():
    counts, y = study(60)
    given = {
        "batch": np.arange(60) % 2,
        "covariates": pd.DataFrame({"age": y + np.cos(np.arange(60))}),
    }
    model = PAMIRRegressor(dimensions=2).fit(counts, y, **given)
    parts = model.explain(counts, **given)
    sums = np.column_stack([parts[f"axis-{k}"].sum(axis=1) for k in (1, 2)])
    np.testing.assert_allclose(sums, model.transform(counts, **given))


def test_a_version_1_model_explains_but_has_no_typicality():
    folder = ROOT / "tests" / "released" / "v1"
    model = qiime2.Artifact.load(str(folder / "numeric-model.qza")).view(PAMIRRegressor)
    counts = qiime2.Artifact.load(str(folder / "table.qza")).view(pd.DataFrame)
    total = model.transform(counts).sum(axis=1)
    np.testing.assert_allclose(model.explain(counts).sum(axis=1), total)
    with pytest.raises(PAMIRError, match="Fit it again"):
        model.typicality(counts)


@pytest.mark.parametrize("depth", [20, 100, np.inf])
def test_typicality_is_uniform_in_the_training_population(depth):
    found = fitted().typicality(thinned(NEW, depth))
    assert 0.02 < np.mean(found < 0.05) < 0.09
    assert 0.4 < np.mean(found < 0.5) < 0.6


def test_depth_far_beyond_training_is_not_strange():
    model = PAMIRClassifier().fit(thinned(TRAIN, 40), Y[:300])
    assert 0.02 < np.mean(model.typicality(NEW) < 0.05) < 0.09


def test_new_subjects_are_typical_when_groups_hold_replicates():
    rows = np.repeat(np.arange(40), 5)
    counts = thinned(TRAIN.iloc[rows], 700).to_numpy()
    model = PAMIRClassifier().fit(counts, Y.to_numpy()[rows], groups=rows)
    assert np.mean(model.typicality(NEW.to_numpy()) < 0.05) < 0.12


def test_other_communities_and_unknown_reads_are_strange():
    swapped = NEW.set_axis(np.roll(NEW.columns, 7), axis=1)
    assert np.mean(fitted().typicality(swapped) < 0.05) > 0.9
    contaminated = NEW.assign(stranger=NEW.sum(axis=1) // 3)
    assert np.mean(fitted().typicality(contaminated) < 0.05) > 0.9


def test_typicality_depends_on_the_sample_alone(tmp_path):
    new = pd.concat([NEW[:30], 0 * NEW[30:31]])
    found = fitted().typicality(new)
    assert found[-1] == 1
    fitted().save(tmp_path)
    reordered = q2_pamir.load(tmp_path).typicality(new.iloc[9::-1, ::-1])
    np.testing.assert_array_equal(reordered, found[9::-1])


def test_typicality_does_not_depend_on_the_rule():
    found = fitted().typicality(NEW)
    for model in (fitted(max_features=4), fitted().adapt(NEW[:20])):
        np.testing.assert_array_equal(model.typicality(NEW), found)


def test_an_odd_sample_is_not_kept_as_an_axis():
    counts = TRAIN[:60].copy()
    counts.iloc[0] = 0
    counts.iloc[0, counts.sum().argsort().iloc[[10, 11]]] = 500
    model = PAMIRClassifier().fit(counts, Y[:60])
    assert model.typicality(counts[:1])[0] < 0.05
