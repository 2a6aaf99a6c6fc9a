"""What the two accuracy reports conclude."""

import html
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import qiime2
from helpers import ROOT, as_column, as_table, export, fit, labelled, run, study

from q2_pamir import PAMIRError, __version__
from q2_pamir.errors import Note
from q2_pamir.reports.accuracy import pages as evaluation
from q2_pamir.reports.accuracy.answer import verdicts
from q2_pamir.reports.accuracy.pages import validation_page
from q2_pamir.storage.validation import Validation, load_validation, save_validation
from q2_pamir.validation.assessment import Assessment, assess_cohort, assess_validation


def evaluation_page(folder, frame, positive_class=None):
    assessed = assess_cohort(frame, "t", positive_class)
    return evaluation.evaluation_page(folder, assessed, {})


def said(page, kind):
    return " ".join(block["text"] for block in page.blocks if block["kind"] == kind)


def predicted(observed, chance_of_cd):
    frame = pd.DataFrame({"observed": observed, "probability-CD": chance_of_cd})
    frame["probability-no"] = 1 - frame["probability-CD"]
    frame["prediction"] = np.where(frame["probability-CD"] > 0.5, "CD", "no")
    frame = frame.assign(reads=1000.0, **{"known-fraction": 1.0})
    return frame.rename(index="s{}".format).rename_axis("sample-id")


def test_cohorts_with_unlike_shares(tmp_path):
    counts, y = study(n=160, classes=2)
    place = y.groupby(y).cumcount()
    cohort = pd.Series(np.where((place < 16) == (y == 0), "x", "y"), y.index, name="c")
    (results,) = run(
        "cross_validate",
        as_table(counts),
        as_column(labelled(y, "no", "CD")),
        as_column(cohort),
        scheme="leave-one-group-out",
        min_prevalence=0.2,
    )
    folder = export(run("plot_cv_error", results)[0], tmp_path)
    scores, splits = (
        pd.read_csv(folder / f"{name}.tsv", sep="\t", index_col=0)
        for name in ("scores", "errors")
    )
    each = splits.loc["PAMIR", "AUC"]
    assert 0.6 < each.min() <= scores.loc["PAMIR", "AUC"] <= each.max()
    guess = scores.loc["Guessing the majority", ["AUC", "balanced accuracy"]]
    assert list(guess) == pytest.approx([0.5, 0.5])
    text = html.unescape((folder / "index.html").read_text())
    for words in (
        "2 independent groups are too few",
        "</strong> The folds trained on different class shares",
        "Finding “CD”",
        f"q2-pamir {__version__}",
        "min_prevalence=0.2",
        "30 features in 160 samples",
        "doi:10.1111/biom.13061",
    ):
        assert words in text


def test_a_rare_class_leads_with_balanced_measures(tmp_path):
    chances = np.r_[0.6, np.full(5, 0.3), np.full(114, 0.02)]
    frame = predicted(["CD"] * 6 + ["no"] * 114, chances)
    frame.attrs["notes"] = [Note("names-paired", "Names were matched.")]
    page = evaluation_page(tmp_path, frame)
    assert "balanced accuracy of 58%: it recognised 17% of “CD”" in said(page, "lead")
    assert said(page, "warning") == "Names were matched."
    rates = pd.read_csv(tmp_path / "sensitivity-specificity.tsv", sep="\t", index_col=1)
    assert list(rates.loc[[0.2, 0.5], "sensitivity"]) == pytest.approx([1, 1 / 6])

    page = evaluation_page(tmp_path, frame, "no")
    assert "Finding “no”" in said(page, "figure")
    with pytest.raises(PAMIRError, match="classes are 'CD', 'no'"):
        evaluation_page(tmp_path, frame, "cd")


@pytest.mark.parametrize("observed", [["no"], ["no"] * 9, ["CD"] + ["no"] * 8])
def test_a_cohort_that_can_give_no_interval(observed, tmp_path):
    page = evaluation_page(tmp_path, predicted(observed, 0.3))
    assert "interval" not in said(page, "lead") and "nan" not in said(page, "lead")


def test_better_tie_and_worse():
    case, noise = np.arange(400) % 2, np.random.default_rng(0).normal(size=(2, 400))
    evidence = {
        "pamir": case + noise[0],
        "forest": 3 * case + noise[1],
        "ridge": case + noise[0] + 0.1 * noise[1],
        "guess": 0 * case,
    }
    frame = pd.concat(
        predicted(np.where(case, "CD", "no"), 1 / (1 + np.exp(-x))).assign(method=name)
        for name, x in evidence.items()
    )
    assert verdicts(Assessment(frame, "t")) == (
        "By AUC, PAMIR is better than guessing the majority; tied with logistic "
        "regression; worse than random forest."
    )


def test_version_1_results_and_an_extreme_value(tmp_path):
    path = ROOT / "tests/released/v1/numeric-results.qza"
    results = qiime2.Artifact.load(path).view(Validation)
    frame = results.predictions.copy()
    frame.loc[frame["sample-id"] == frame["sample-id"][0], "observed"] = 241.0
    page = validation_page(tmp_path, replace(results, predictions=frame))
    assert "an extreme value: 241" in said(page, "warning")
    assert "do not hold the version and settings" in said(page, "text")
    own = frame.query("method == 'pamir'").drop_duplicates("sample-id")
    own = own.set_index("sample-id").drop(columns=["repeat", "fold", "group"])
    page = evaluation_page(tmp_path, own)
    assert "an extreme value: 241" in said(page, "warning")


@pytest.mark.parametrize(
    "damage", [{"positive_class": "other"}, {"means": [0.5]}, {"options": []}]
)
def test_the_stored_positive_class_and_its_checks(damage, tmp_path):
    path = ROOT / "tests/released/v1/classes-results.qza"
    results = qiime2.Artifact.load(path).view(Validation)
    save_validation(replace(results, positive_class=results.classes[0]), tmp_path)
    assert load_validation(tmp_path).positive_class == results.classes[0]
    header = tmp_path / "validation.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | damage))
    with pytest.raises(PAMIRError, match="validation.json is damaged"):
        load_validation(tmp_path)


def test_a_new_cohort_with_subjects_and_runs(tmp_path):
    counts, y = study(classes=2)
    trait = labelled(y, "pre", "post")
    (predictions,) = run("predict_pamir", as_table(counts), fit(counts, trait).model)
    subject = as_column(y.groupby(y).cumcount().rename("subject")[1:])
    given = {"predictions": predictions, "metadata": as_column(trait)}

    def text(name, **more):
        (page,) = run("evaluate_predictions", **given, **more)
        return html.unescape((export(page, tmp_path / name) / "index.html").read_text())

    paired = text("paired", groups=subject, missing_samples="ignore")
    assert "samples of one “subject”" in paired and "post against pre" in paired
    assert "1 sample (not in the metadata)" in paired
    for path in (tmp_path / "paired").glob("*.tsv"):
        assert set(pd.read_csv(path, sep="\t")["contrast"]) == {"post against pre"}
    assert "not vary within any “run”" in text(
        "run", batch=as_column(trait.rename("run"))
    )
    with pytest.raises(PAMIRError, match="'subject'"):
        text("gap", groups=subject)


@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.parametrize("kind", ["classes", "numeric"])
def test_results_view_as_metadata(version, kind):
    path = ROOT / f"tests/released/{version}/{kind}-results.qza"
    results = qiime2.Artifact.load(path)
    own = results.view(pd.DataFrame).query("method == 'pamir'")
    found = results.view(qiime2.Metadata).to_dataframe()
    assert sorted(found.index) == sorted(set(own["sample-id"]))
    column = own.columns[7 if kind == "classes" else 6]
    rows = own[own["sample-id"] == found.index[3]]
    assert found[column].iloc[3] == pytest.approx(rows[column].mean())
    assert found["observed"].iloc[3] == rows["observed"].iloc[0]


def test_stored_results_keep_the_positive_class_that_they_had(tmp_path):
    counts, y = study(classes=2)
    kept = (y == 1) | (y.groupby(y).cumcount() < 10)
    given = as_table(counts[kept]), as_column(labelled(y, "before", "after"))
    (new,) = run("cross_validate", *given, cv=2, repeats=1, baselines=False)
    save_validation(new.view(Validation), tmp_path)
    assert assess_validation(load_validation(tmp_path)).positive == "after"
    header = json.loads((tmp_path / "validation.json").read_text())
    (tmp_path / "validation.json").write_text(
        json.dumps(header | {"format_version": 2})
    )
    assert assess_validation(load_validation(tmp_path)).positive == "before"
