"""plot-predictions, and the parts of a prediction that it shows."""

import re

import numpy as np
import pandas as pd
import pytest
import qiime2
from helpers import (
    ROOT,
    as_column,
    as_table,
    export,
    labelled,
    run,
    study,
)
from test_reports import ODD, browser, open_in_frame  # noqa: F401

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.model.predicting import leading_parts
from q2_pamir.reports.common.notes import add_typicality_warning
from q2_pamir.reports.common.page import Page
from q2_pamir.reports.new_samples.predictions import predictions_page
from q2_pamir.study.assembly import NewSamples
from q2_pamir.study.tables.counts import read_counts


def as_artifact(estimator):
    return qiime2.Artifact.import_data("PAMIRModel", estimator)


def page_of(estimator, counts, folder):
    pages = run("plot_predictions", as_table(counts), as_artifact(estimator))
    return export(pages.visualization, folder)


@pytest.mark.parametrize("calibrate", [True, False])
@pytest.mark.parametrize("classes", [0, 2, 4])
def test_the_parts_add_up_to_the_prediction(classes, calibrate):
    counts, y = study(90, classes=classes)
    given = {
        "batch": np.arange(90) % 3,
        "covariates": pd.DataFrame({"age": y + np.cos(np.arange(90))}),
    }
    kind = PAMIRClassifier if classes else PAMIRRegressor
    model = kind(calibrate=calibrate, dimensions=1 + (classes != 2))
    model.fit(counts, y, **given)
    counts = counts.mul(np.r_[0, 50, 0.05, np.ones(87)], axis=0).round()
    parts = leading_parts(
        model._model, model._samples(counts, **given, taxonomy=None), None
    )
    totals = parts.totals

    if classes:
        chances = np.sort(model.predict_proba(counts, **given), axis=1)
        expected = np.log(chances[:, -1] / chances[:, -2])
    else:
        expected = model.predict(counts, **given)
    others = totals[["start", "batch", "covariates", "depth"]].sum(axis=1)
    found = others + totals["factor"] * totals["features"]
    np.testing.assert_allclose(found, expected, atol=1e-8)
    assert totals["covariates"].std() > 0
    if calibrate:  # the start knows nothing of a sample but its depth and batch
        copies = model._samples(
            counts[3:].apply(np.roll, shift=1, axis=1, raw=True),
            **{name: values[3:] for name, values in given.items()},
            taxonomy=None,
        )
        moved = leading_parts(model._model, copies, None)
        same = (moved.pairs == parts.pairs[3:]).all(axis=1) if classes else slice(None)
        starts = moved.totals["start"].to_numpy(), totals["start"].to_numpy()[3:]
        np.testing.assert_allclose(starts[0][same], starts[1][same], atol=1e-6)


def test_a_browser_explains_the_chosen_sample(browser, tmp_path):  # noqa: F811
    counts, y = study(60, 10, classes=2)
    counts = counts.rename(columns=dict(zip(counts.columns, ODD, strict=False)))
    model = PAMIRClassifier().fit(counts, labelled(y, "<i>CD</i>", "no"))
    new = counts.rename(index={counts.index[41]: "<b>mine</b>"})
    open_in_frame(browser, page_of(model, new, tmp_path))
    browser.find_elements("css selector", "#predictions th")[2].click()
    browser.find_element("css selector", "#predictions input").send_keys("<B>MINE")
    rows = browser.execute_script(
        "return [...document.querySelectorAll('#parts tbody tr')]"
        ".map(row => [...row.cells].map(cell => cell.textContent))"
    )
    assert "<b>mine</b>" in browser.find_element("css selector", "#parts p").text
    *pushes, total = (float(row[2]) for row in rows)
    chances = model.predict_proba(new)[41]
    assert total == pytest.approx(np.log(chances[0] / chances[1]), abs=1e-3)
    assert sum(pushes) == pytest.approx(total, abs=0.01)
    labels = [row[0].rpartition(" (") for row in rows[1:-1]]
    shown = {
        name: float(row[3]) for (name, *_), row in zip(labels, rows[1:-1], strict=True)
    }
    assert shown == pytest.approx(model.explain(new).iloc[41].to_dict(), abs=1e-3)
    terms = model.explain(new).iloc[41] / model.weights_[:, 0]
    percents = 100 * new.iloc[41] / new.iloc[41].sum()
    for name, _, level in labels:
        word, _, percent = level.strip("%)").partition(", ")
        expected = "high" if terms[name] > 0 else "low"
        assert word == (expected if percents[name] else "not found")
        assert float(percent or 0) == pytest.approx(percents[name], rel=0.05)

    browser.find_element("css selector", "#predictions input").send_keys("\b" * 7)
    browser.find_element("css selector", "#predictions [data-order]").click()
    top = browser.find_elements("css selector", "#predictions td:first-child")
    doubtful = np.argsort(model.predict_proba(new).max(axis=1))[:10]
    assert [cell.text for cell in top] == list(new.index[doubtful])
    assert not browser.find_elements("css selector", "main b, main i, a[download]")
    assert [e for e in browser.get_log("browser") if e["level"] == "SEVERE"] == []


def test_warnings_come_first_and_name_the_samples(tmp_path):
    counts, y = study(100, classes=3)
    model = PAMIRClassifier().fit(counts[:80], y[:80])
    new = counts[80:].astype(float).assign(novel=0.0)
    new.iloc[0], new.iloc[1] = 0, new.iloc[1] // 40
    new.iloc[2, -1] = new.iloc[2].sum() * 0.8
    new.iloc[3, :-1] = np.roll(new.iloc[3, :-1], 7)
    text = (page_of(model, new, tmp_path / "new") / "index.html").read_text()
    top = text[: text.index("<figure")].split("Warning.")[1:]
    for word, row in [("Empty", 0), ("Shallow", 1), ("seen", 2), ("Atypical", 3)]:
        assert any(word in note and new.index[row] in note for note in top), word

    (predictions,) = run("predict_pamir", as_table(new), as_artifact(model))
    truth = as_column(y[80:].astype(str).astype(object))
    (page,) = run("evaluate_predictions", predictions, truth)
    assert "Atypical" in (export(page, tmp_path / "old") / "index.html").read_text()


def test_one_sample_and_a_version_1_model(tmp_path):
    folder = ROOT / "tests" / "released" / "v1"
    model, table = (
        qiime2.Artifact.load(str(folder / f"{name}.qza"))
        for name in ("classes-model", "table")
    )
    (page,) = run("plot_predictions", as_table(table.view(pd.DataFrame)[:1]), model)
    assert "fit it again" in (export(page, tmp_path) / "index.html").read_text()
    assert "typicality" not in pd.read_csv(tmp_path / "predictions.tsv", sep="\t")


def test_ten_thousand_samples_stay_small(tmp_path):
    counts, y = study(10_000, classes=5)
    model = PAMIRClassifier().fit(counts[:100], y[:100])
    samples = model._samples(counts, None, None, None)
    predictions_page(tmp_path, model._model, samples, None).write()
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 8e6
    assert len(pd.read_csv(tmp_path / "predictions.tsv", sep="\t")) == 10_000


def test_the_page_says_how_a_model_was_made(tmp_path):
    counts, y = study(60, classes=2)
    age = pd.DataFrame(
        {"age": np.r_[np.nan, -999, 50 + 9 * np.cos(range(58))]}, y.index
    )
    model = PAMIRClassifier(priors="equal", max_features=4)
    model.fit(counts, y, batch=np.arange(60) % 2, covariates=age)
    model = model.adapt(counts[2:], covariates=age[2:])._model
    samples = NewSamples(read_counts(counts[2:]), covariates=age[2:])
    body = predictions_page(tmp_path, model, samples, None).write().read_text()
    top = body.split("<figure")[0]
    assert "an even mix" in top and "-999" in top and "None had a known trait" in top
    assert "has no value" not in top and "(pooled other features)" in body


def test_a_new_batch_is_told_that_its_intervals_are_too_narrow(tmp_path):
    counts, y = study(120)
    batch = pd.qcut(y, 6, labels=False)
    model = PAMIRRegressor().fit(counts, y, batch=batch)
    for given, shown in [(batch, False), (None, True)]:
        samples = model._samples(counts, given, None, None)
        page = predictions_page(tmp_path, model._model, samples, None)
        codes = [block.get("code") for block in page.blocks]
        assert ("narrow-intervals" in codes) == shown


def test_a_profile_under_a_fixed_rule(tmp_path):
    counts, y = study(100, 8, classes=2, depth=300)
    model = PAMIRClassifier().fit(counts[:60], labelled(y[:60], "control", "case"))
    shares = counts[60:].div(counts[60:].sum(axis=1), axis=0)
    samples, rule = model._samples(shares, None, None, None), (0.2, 0.1)
    page = predictions_page(tmp_path, model._model, samples, None, *rule)
    text = re.sub("<code>.*?</code>", "", page.write().read_text())
    assert not re.search(r"\breads?\b(?! as)", text)
    assert "20% are" in text and "from a probability of 0.1" in text

    table = pd.read_csv(tmp_path / "predictions.tsv", sep="\t")
    chances = model.predict_proba(shares, case_share=0.2)[:, 0]
    assert table["reads"].isna().all()
    assert f"{np.sum(chances >= 0.1)} “case”" in page.blocks[0]["text"]
    (parts,) = (block["data"] for block in page.blocks if block["kind"] == "parts")
    np.testing.assert_allclose(parts["score"], np.log(chances / (1 - chances)), 1e-5)


@pytest.mark.parametrize(("low", "kind"), [(9, "note"), (10, "warning")])
def test_atypical_samples_warn_only_beyond_chance(low, kind, tmp_path):
    # Of 100, chance gives 9 or more in 6.3% of tables, and 10 or more in 2.8%.
    page, shares = Page(tmp_path, ""), np.where(np.arange(100) < low, 0.02, 0.5)
    add_typicality_warning(page, pd.DataFrame({"typicality": shares}))
    assert [block["kind"] for block in page.blocks] + ["note"] * len(page.notes) == [
        kind
    ]
