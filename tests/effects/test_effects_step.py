"""What the last step of a fit adds to a model, and what it leaves alone."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, labelled, study

import q2_pamir
from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.effects.samples import Samples
from q2_pamir.effects.summaries import summarise_abundance
from q2_pamir.errors import PAMIRError
from q2_pamir.model.effects import effects_table
from q2_pamir.model.predicting import prediction_table
from q2_pamir.model.training import train
from q2_pamir.paper.simulation import paper_study, sparse_study
from q2_pamir.study.assembly import NewSamples
from q2_pamir.study.design import Design
from q2_pamir.study.options import Options
from q2_pamir.study.study import Study
from q2_pamir.study.tables.counts import read_counts
from q2_pamir.study.trait import trait_of

COLUMNS = ["log2-fold-change", "lower", "upper", "q-value"]
COUNTS, Y = study(60, classes=2)


@pytest.mark.parametrize(("classes", "calibrate"), [(0, True), (4, True), (0, False)])
def test_predictions_do_not_change(classes, calibrate):
    counts, y = study(80, classes=classes)
    table = read_counts(counts)
    given = Study(
        table, trait_of(y.to_numpy(), list("abcd") if classes else None), Design(len(y))
    )
    options = Options(dimensions=2, calibrate=calibrate)
    models = [train(given, options, effects=e) for e in (False, True)]
    before, after = (prediction_table(model, NewSamples(table)) for model in models)
    kept = [name for name in before if not name.startswith("axis")]
    pd.testing.assert_frame_equal(before[kept], after[kept], atol=1e-9)
    with pytest.raises(PAMIRError, match="Fit it again"):
        effects_table(models[0])


def test_both_errors_on_the_papers_design(tmp_path):
    drawn = paper_study(300, 10, 10_000, seed=0)
    model = PAMIRRegressor(dimensions=1).fit(drawn.counts[:100], drawn.y[:100])
    assert np.linalg.norm(model.gamma_[:, 0] - drawn.effects[:-1]) < 0.13
    model.save(tmp_path)
    predicted = q2_pamir.load(tmp_path).predict(drawn.counts[100:])
    assert np.mean((predicted - drawn.y[100:]) ** 2) < 0.05


def test_loadings_and_effects_tell_one_story():
    model = PAMIRClassifier().fit(COUNTS, Y)
    fitted = model.loadings_[:, 0] * model.beta_[0, 0] / Y.std(ddof=0) / np.log(2)
    assert list(model.effects_)[:4] == COLUMNS
    assert list(model.effects_.index) == model.modelled_features_
    assert np.ptp(model.effects_["log2-fold-change"] - fitted) < 1e-6


def test_the_positive_class_sets_the_sign():
    later, earlier = (
        PAMIRClassifier().fit(COUNTS, labelled(Y, *labels)).effects_
        for labels in (("control", "sick"), ("cancer", "control"))
    )
    np.testing.assert_allclose(earlier[COLUMNS[:3]], -later.iloc[:, [0, 2, 1]])
    np.testing.assert_allclose(earlier["q-value"], later["q-value"])


@pytest.mark.parametrize(
    "options",
    [{"covariance": "full"}, {"calibrate": False}, {"sampler": "random-walk"}],
)
def test_effects_are_the_same_under_other_options(options):
    other, usual = (PAMIRClassifier(**o).fit(COUNTS, Y).effects_ for o in (options, {}))
    pd.testing.assert_frame_equal(other, usual)


def test_order_threads_and_saving_change_nothing(tmp_path):
    counts, y = study(70, 1200)
    model = PAMIRRegressor().fit(counts, y)
    PAMIRRegressor(n_jobs=2).fit(counts[::-1], y[::-1]).save(tmp_path)
    pd.testing.assert_frame_equal(
        q2_pamir.load(tmp_path).effects_, model.effects_, check_exact=True
    )
    np.save(tmp_path / "effects-features.npy", np.zeros(len(model.effects_)))
    with pytest.raises(PAMIRError, match="does not match the features"):
        q2_pamir.load(tmp_path)


def test_two_groups_give_no_intervals():
    effects = PAMIRClassifier().fit(COUNTS, Y, np.arange(60) % 2).effects_
    assert effects.isna().mean().tolist()[:8] == [0, 1, 1, 1, 1, 1, 0, 1]
    assert effects.filter(like="q-value").isna().all(axis=None)


def test_loadings_name_each_of_three_classes():
    counts, y = study(classes=3)
    loadings = fit(counts, labelled(y, "a", "b", "c d")).loadings.view(pd.DataFrame)
    names = [f"{column}-{name}" for name in ("a", "b", "c d") for column in COLUMNS]
    start = list(loadings).index(names[0])
    assert list(loadings)[start : start + 12] == names
    assert list(loadings)[-17:-15] == ["b-vs-average", "c d-vs-average"]
    np.testing.assert_allclose(loadings[names[::4]].sum(axis=1), 0, atol=0.5)


def test_abundances_show_no_single_sample():
    y = np.repeat([0, 1, 2], [10, 4, 6])
    counts = np.column_stack([np.where(y, 100, 10), np.zeros(20), np.zeros(20)])
    counts[0, 1] = 77
    counts[:, 2] = 1000 - counts.sum(axis=1)
    found = summarise_abundance(Samples(counts, trait_of(y, list("abc")), Design(20)))
    assert list(found.trait) == [0, 2] and list(found.sizes) == [10, 6]
    np.testing.assert_allclose(found.means[0], np.log10([0.0105, 0.1005]), atol=0.006)
    assert list(found.prevalence[1]) == [0.1, 0] and not found.deviations[1].any()
    assert (found.means[1] == found.floor).all()
    binned = summarise_abundance(Samples(counts, trait_of(np.arange(20.0)), Design(20)))
    assert list(binned.trait) == [4.5, 14.5]


@pytest.mark.parametrize(
    "options", [{}, {"calibrate": False}, {"max_features": 8}, {"covariance": "full"}]
)
def test_the_parameters_keep_their_relations_with_batches_and_covariates(options):
    drawn = sparse_study(90, 20, 5000, 0, classes=3, batches=4, covariate=True)
    known = {"batch": drawn.batch, "covariates": pd.DataFrame({"z": drawn.covariate})}
    model = PAMIRClassifier(dimensions=2, **options).fit(drawn.counts, drawn.y, **known)
    weights = np.linalg.solve(model.sigma_, model.gamma_)
    np.testing.assert_allclose(weights, model.weights_[:-1], atol=1e-5)
    np.testing.assert_allclose(model.gamma_.T @ weights, np.eye(2), atol=1e-5)
    (first, between), (_, second) = model.beta_ @ model.beta_.T
    assert abs(between) < 1e-6 and first > second
