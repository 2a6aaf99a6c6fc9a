"""What the loadings report says of effects, panels and the study's design."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import qiime2
from features_page import noise, report
from helpers import ROOT, fit, labelled, study

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.errors import Note, Scope, Severity
from q2_pamir.model.record import Model
from q2_pamir.reports.common.names import readable_names
from q2_pamir.reports.features import axis_views, data_views
from q2_pamir.reports.features.axis_views import describe_axis


@cache
def cases_and_controls():
    counts, ill = noise(), np.arange(60) % 2
    counts["f0"] *= 1 + 7 * ill
    counts["f1"] *= ill
    given = {
        "batch": pd.Series(np.arange(60) // 30, name="run"),
        "covariates": pd.DataFrame({"age": np.arange(60) % 7.0}),
    }
    return PAMIRClassifier().fit(counts, np.where(ill, "CD", "no"), **given), counts


def test_two_classes_lead_with_the_positive_one():
    estimator, counts = cases_and_controls()
    page = report(estimator._model)
    assert "2 of 20 features differ" in page["lead"] and "Lower" not in page["lead"]
    assert "“CD” is positive because “no” reads as a control" in page["notes"]
    assert "adjusted for batch (“run”) and “age”" in page["text"]
    quoted = page["leading"].set_index("Feature")["log2 fold change"]
    assert float(quoted["f0"].split()[0]) == pytest.approx(3, abs=0.4)
    assert quoted["f1"].startswith("at least")
    assert np.isnan(page["features"].set_index("name")["upper"]["f1"])

    shown = page["abundance.tsv"].set_index(["name", "trait"]).loc["f0", "CD"]
    shares = (counts["f0"] / counts.sum(axis=1))[1::2]
    assert shown["mean log10 share"] == pytest.approx(np.log10(shares).mean(), abs=0.02)


def test_notes_are_chosen_by_scope_and_severity():
    notes = [
        Note("a", "Of the study, for a new batch."),
        Note("b", "Of effects.", Scope.EFFECTS),
        Note("c", "Of predictions.", Scope.PREDICTIONS),
        Note("d", "All is well.", severity=Severity.INFO),
    ]
    site = {"samples": 12, "labelled": 5, "notes": [notes[2].reworded("Far off.")]}
    model = replace(cases_and_controls()[0]._model, notes=notes, adaptation=site)
    page = report(model)
    assert page["warning"] == "Of the study, for a new batch. Of effects."
    for text in "Of predictions. [c]", "All is well.", "adapted to: Far off.":
        assert text in page["notes"]
    record = page["fit"].set_index("Item")["Value"]
    assert "12 samples, 5 with" in record["Adapted"] and record["Covariates"] == "age"


def test_the_samples_are_marked_at_their_own_means():
    model = cases_and_controls()[0]._model
    trait, places = model.fit.placements.trait, model.fit.placements.axes[:, 0]
    means = [places[trait == k].mean() for k in (0, 1)]
    assert axis_views._trend(model, places) == pytest.approx(means)


def test_a_long_table_is_cut_in_the_page_only(monkeypatch):
    monkeypatch.setattr(data_views, "_MOST_CELLS", 40)
    monkeypatch.setattr(data_views, "_MOST_ROWS", 4)
    page = report(cases_and_controls()[0]._model)
    assert len(page["features"]) == 4 and "first 4 of 20 rows" in page["caption"]
    assert {"f0", "f1"} <= set(page["features"]["name"])
    assert len(page["features.tsv"]) == 20 and "weight-1" in page["features.tsv"]


def test_no_findings_name_no_feature():
    page = report(PAMIRClassifier().fit(noise(), np.arange(60) % 2)._model)
    assert "None of 20 features" in page["lead"] and "Higher" not in page["lead"]


def test_several_classes_name_the_class_and_those_without_intervals():
    counts, y = noise(), np.repeat(["a", "b", "c"], 20)
    counts.loc[y == "b", "f3"] *= 10
    model = PAMIRClassifier().fit(counts, y)._model
    assert "f3 is higher in b" in report(model)["lead"]
    a, b, c = model.effects.contrasts
    effects = replace(model.effects, contrasts=[a, b, replace(c, tested=False)])
    model = replace(model, effects=effects)
    assert "too few for intervals or q-values in “c”" in report(model)["warning"]


def test_a_bend_with_no_slope_is_a_finding():
    counts, y = noise(), np.linspace(-1, 1, 60)
    counts["f5"] = (counts["f5"] * np.exp(3 * y**2)).round()
    model = PAMIRRegressor(basis="spline").fit(counts, pd.Series(y, name="dose"))._model
    page = report(model)
    assert "not straight for 1 feature: f5" in page["lead"]
    assert f"standard deviation of dose ({y.std():.3g})" in page["text"]
    curve = page["curves.tsv"].query("name == 'f5'")
    assert np.corrcoef(curve["trait"] ** 2, curve["log2-fold-change"])[0, 1] > 0.95
    heading, *ends = describe_axis(model, 0)
    assert "a curve" in heading and set(ends) == {"middle dose", "extreme dose"}


def test_an_old_model_says_that_effects_need_a_new_fit():
    path = ROOT / "tests/released/v1/classes-model.qza"
    page = report(qiime2.Artifact.load(str(path)).view(Model))
    assert "need a new fit" in page["text"] and "Leaning most" in page["lead"]
    assert "effects.tsv" not in page and "loadings-1.tsv" in page


def test_a_panel_keeps_every_effect():
    counts, y = study(classes=2)
    counts["rare"] = 5 * (np.arange(40) == 0)
    model, loadings = fit(counts, labelled(y, "ill", "well"), max_features=4)
    loadings.validate()
    table, estimator = loadings.view(pd.DataFrame), model.view(PAMIRClassifier)
    columns, effects = estimator.modelled_features_, estimator.effects_
    assert columns[4:] == ["(pooled other features)"]
    assert effects.index[-1] == "(pooled rare features)" and len(effects) > 20
    assert list(table["gamma-1"].dropna().index) == columns
    np.testing.assert_allclose(table.loc[effects.index, effects.columns], effects)
    assert len(table) == len(effects) + 1

    page = report(model.view(Model))
    uses = page["features"].set_index("name")["use"]
    assert (uses == "pooled: not in the panel").sum() == len(effects) - 5
    assert uses["rare"] == "pooled: rare"
    listing = page["folded text"].partition("a panel of 4 features")[2]
    assert all(name in listing for name in columns[:4])


def test_hashes_and_sequences_are_shortened():
    hashes = [f"{j:02x}{'ab' * 15}" for j in range(20)]
    model = cases_and_controls()[0]._model
    page = report(replace(model, features=replace(model.features, ids=hashes)))
    assert "00ababab…" in page["lead"] and "--i-taxonomy" in page["text"]
    alike = ["TACG" * 30 + "A", "TACG" * 30 + "C", "a" * 31 + "0", "a" * 31 + "1"]
    for lineages in None, dict.fromkeys(alike, "g__Dorea"):
        names = readable_names(alike, lineages)
        assert len(set(names)) == 4 and max(map(len, names)) < 16


def test_a_wide_download_keeps_every_contrast(monkeypatch):
    monkeypatch.setattr(data_views, "_MOST_CELLS", 200)
    monkeypatch.setattr(data_views, "_MOST_SAVED", 200)
    monkeypatch.setattr("q2_pamir.reports.common.page._LONG", 15)
    page = report(PAMIRClassifier().fit(noise(), np.repeat(list("abc"), 20))._model)
    shown, saved = page["features"], page["features.tsv"]
    for name in "log2-fold-change-a", "log2-fold-change-c", "gamma-1":
        assert name in shown and name in saved
    assert "Only the main columns are here" in page["caption"]
    assert {"feature ID", "log2-fold-change-c", "q-value-a"} <= set(saved)
    assert len(saved) == 20 and "p-value-a" not in saved
    assert list(saved["contrast"].dropna()) == [page["contrast"]]
