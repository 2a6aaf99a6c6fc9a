"""Each headline, table and download, rebuilt plainly from the stored predictions."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn import metrics
from studies import cohorts, validate

from q2_pamir.reports.accuracy.pages import validation_page
from q2_pamir.reports.common.page import Page
from q2_pamir.storage.validation import load_validation, save_validation
from q2_pamir.validation.records import Validation

NAMES = {
    "pamir": "PAMIR",
    "background": "Batch and covariates alone",
    "forest": "Random forest",
    "ridge": ("Logistic regression", "Ridge regression"),
    "guess": ("Guessing the majority", "Guessing the mean"),
}
SUBJECT, COHORT = np.arange(72) // 2, np.arange(96) // 24
CLASSES, NUMBERS = ["subjects", "cohorts", "three", "pairs"], ["visits"]


def results_of(design):
    plan = {"baselines": design not in ("three", "pairs"), "repeats": 2}
    if design == "cohorts":
        y = 1 * (np.arange(96) % 24 < np.array([6, 10, 14, 16])[COHORT])
        return validate(cohorts(y, COHORT, 0.8), scheme="leave-one-batch-out", **plan)
    y = {
        "subjects": 1 * (SUBJECT % 5 < 2),
        "three": SUBJECT % 3,
        "pairs": np.arange(72) % 2,
        "visits": np.random.default_rng(0).normal(10, 3, 72),
    }[design]
    study = cohorts(y, SUBJECT, 0.9, role="groups")
    if design == "three":
        study = replace(study, trait=replace(study.trait, classes=["a", "b", "c"]))
    return validate(study, **plan)


@dataclass
class Report:
    results: Validation
    page: Page
    folder: Path

    def rows(self, method="pamir"):
        return self.results.predictions.query("method == @method")

    def download(self, name, *index):
        table = pd.read_csv(self.folder / f"{name}.tsv", sep="\t")
        return table.set_index(list(index)) if index else table

    def shown(self, name):
        (block,) = (b for b in self.page.blocks if b.get("name") == name)
        return pd.DataFrame(block["rows"], columns=block["columns"])

    @property
    def top(self):
        """The text above the first figure."""
        kinds = [block["kind"] for block in self.page.blocks]
        return " ".join(b["text"] for b in self.page.blocks[: kinds.index("figure")])

    def methods(self):
        for method, rows in self.results.predictions.groupby("method"):
            name = NAMES[method]
            if isinstance(name, tuple):
                name = name[self.results.classes is None]
            yield name, rows


@pytest.fixture(scope="module")
def report_on(tmp_path_factory):
    @cache
    def make(design):
        folder = tmp_path_factory.mktemp(design)
        save_validation(results_of(design), folder)
        results = load_validation(folder)
        return Report(results, validation_page(folder, results), folder)

    return make


def corrected(rows):
    """Move each split's probabilities from the shares it assumed to the study's."""
    truth = rows.drop_duplicates("sample-id").set_index("sample-id")["observed"]
    shares, parts = truth.value_counts(normalize=True).sort_index(), []
    for _, split in rows.groupby(["repeat", "fold"]):
        assumed = truth.drop(split["sample-id"]).value_counts(normalize=True)
        assumed = assumed.sort_index().to_numpy()
        if split.filter(like="prior-").notna().to_numpy().any():
            assumed = split.filter(like="prior-").to_numpy()
        moved = split.filter(like="probability-") * shares.to_numpy() / assumed
        parts.append(moved.div(moved.sum(axis=1), axis=0).round(10))
    return pd.concat(parts).set_axis(shares.index, axis=1).loc[rows.index]


def auc(rows, within):
    """Average the AUC over the parts `within`, and then over classes."""
    areas = []
    for label in sorted(set(rows["observed"])):
        each, weights = [], []
        for _, part in rows.groupby(within):
            member = part["observed"] == label
            if member.nunique() == 2:
                stated = part[f"probability-{label}"].round(10)
                each.append(metrics.roc_auc_score(member, stated))
                weights.append(member.sum() * (1 - member.mean()))
        areas.append(np.average(each, weights=weights))
    return np.mean(areas)


def pooled(rows):
    """Return the rows with the probabilities and calls that folds can share."""
    moved = corrected(rows)
    return rows.assign(
        **moved.add_prefix("probability-"), prediction=moved.idxmax(axis=1)
    )


def errors(rows, everything):
    """Score some of one method's rows by its two kinds of error."""
    truth = rows["observed"]
    if "lower" in rows:
        misses = truth - rows["prediction"]
        return {"RMSE": np.sqrt((misses**2).mean()), "MAE": misses.abs().mean()}
    stated = [row[f"probability-{row['observed']}"] for row in rows.to_dict("records")]
    return {
        "error rate": (everything.loc[rows.index, "prediction"] != truth).mean(),
        "log loss": -np.log(np.maximum(stated, 0.001)).mean(),
    }


def pairs_in_order(rows):
    stated = "prediction" if "lower" in rows else "probability-ill"
    rows = rows.sort_values("observed").groupby(["repeat", "group"])[stated]
    return ((np.sign((rows.last() - rows.first()).round(10)) + 1) / 2).mean()


def scores(rows, design):
    called = rows if design in NUMBERS else pooled(rows)
    found = []
    for _, part in rows.groupby("repeat"):
        truth, row = part["observed"], errors(part, called)
        if design in NUMBERS:
            guess = [truth[part["fold"] != fold].mean() for fold in part["fold"]]
            row["R²"] = 1 - row["RMSE"] ** 2 / ((truth - guess) ** 2).mean()
        else:
            calls = called.loc[part.index, "prediction"]
            row["balanced accuracy"] = metrics.balanced_accuracy_score(truth, calls)
            row["AUC"] = auc(part, "fold")
        if design == "cohorts":
            row["AUC within batches"] = auc(part, "batch")
            row["AUC"] = auc(called, "repeat")
        if design in ("pairs", "visits"):
            row["pairs in order"] = pairs_in_order(part)
        found.append(row)
    return pd.DataFrame(found).mean()


@pytest.mark.parametrize("design", CLASSES + NUMBERS)
def test_scores_their_differences_and_the_headline(design, report_on):
    report = report_on(design)
    table, own = report.download("scores", "method"), scores(report.rows(), design)
    shown = report.shown("scores").set_index("method")
    for name, rows in report.methods():
        for measure, value in scores(rows, design).items():
            assert table.loc[name, measure] == approx(value), (name, measure)
            assert float(shown.loc[name, measure].split()[0]) == approx(value, abs=6e-4)
            if name != "PAMIR":
                gaps = report.download("differences", "method")
                assert gaps.loc[name, measure] == approx(own[measure] - value)

    for measure in own.index.intersection(["AUC", "AUC within batches", "R²"]):
        low, high = table.loc["PAMIR", [f"{measure} lower", f"{measure} upper"]]
        assert low < own[measure] < high
        assert (
            f"of {own[measure]:.2f} (95% interval {low:.2f} to {high:.2f})"
            in report.top
        )
    if "pairs in order" in own:
        assert f"put {own['pairs in order']:.0%} of pairs" in report.top
    if design == "cohorts":
        assert abs(own["AUC"] - own["AUC within batches"]) > 0.01
    else:
        assert "72 held-out samples from 36 groups (“cohort”)" in report.top


@pytest.mark.parametrize("design", CLASSES + NUMBERS)
def test_each_splits_errors_and_their_spread(design, report_on):
    report = report_on(design)
    splits, table = report.download("errors"), report.download("scores", "method")
    for name, rows in report.methods():
        called = rows if design in NUMBERS else pooled(rows)
        parts = rows.groupby(["repeat", "fold"])
        wanted = pd.DataFrame(errors(part, called) for _, part in parts)
        found = splits[splits["method"] == name].sort_values(["repeat", "fold"])
        for measure, values in wanted.items():
            assert list(found[measure]) == approx(list(values))
            assert table.loc[name, f"{measure} sd"] == approx(values.std())


@pytest.mark.parametrize(
    ("design", "measure"), [("subjects", "error-rate"), ("visits", "RMSE")]
)
def test_boxplots_come_straight_after_the_answer(design, measure, report_on):
    report = report_on(design)
    first = next(
        b for b in report.page.blocks if b["kind"] not in ("lead", "text", "warning")
    )
    assert (first["kind"], first["name"]) == ("figure", "errors")
    report.page.write()
    drawn = {
        e.get("id"): e for e in ElementTree.parse(report.folder / "errors.svg").iter()
    }
    splits = report.download("errors")
    for method, name in [("pamir", "PAMIR"), ("forest", "Random forest")]:
        values = splits.loc[splits["method"] == name, measure.replace("-", " ")]
        dots = drawn[f"splits-{method}-{measure}"].findall(".//{*}use")
        across = [float(dot.get("x")) for dot in dots]
        assert len(across) == 6 and np.corrcoef(across, values)[0, 1] == approx(1)
        outline = drawn[f"box-{method}-{measure}"].find("{*}path").get("d").split()
        edges = float(outline[1]), float(outline[4])
        assert edges == approx(np.percentile(across, [25, 75]), abs=0.01)


@pytest.mark.parametrize("design", CLASSES)
def test_the_confusion_matrix_counts_each_sample_once(design, report_on):
    report = report_on(design)
    rows, table = pooled(report.rows()), report.download("confusion", "observed")
    counts = table.filter(like="predicted ").to_numpy()
    summed = metrics.confusion_matrix(rows["observed"], rows["prediction"])
    assert counts * table["repeats"].iloc[0] == approx(summed)
    assert counts.sum() == approx(rows["sample-id"].nunique())


@pytest.mark.parametrize("design", ["subjects", "cohorts"])
def test_the_curves_and_the_round_cutoffs(design, report_on):
    report = report_on(design)
    positive = report.results.positive
    rates = report.download("sensitivity-specificity", "method", "cutoff")
    by_cutoff = report.download("error-by-cutoff", "cutoff")
    for name, rows in report.methods():
        cases, called = rows["observed"] == positive, corrected(rows)[positive] > 0.4
        assert rates.loc[(name, 0.4), "sensitivity"] == approx(called[cases].mean())
        assert rates.loc[(name, 0.4), "specificity"] == approx(
            1 - called[~cases].mean()
        )
        assert by_cutoff.loc[0.4, name] == approx((called != cases).mean())
    roc = report.download("roc-precision-recall").query(
        "curve == 'ROC' and series == 'PAMIR'"
    )
    area = report.download("scores", "method").loc["PAMIR", "AUC"]
    assert metrics.auc(roc["x"], roc["y"]) == approx(area, abs=0.005)
    if design == "cohorts":  # both are pooled, so each cutoff lies on the curve
        found, cleared = rates.loc[("PAMIR", 0.4), ["sensitivity", "specificity"]]
        near = roc.loc[(roc["x"] - (1 - cleared)).abs() < 0.003, "y"]
        assert near.min() - 1e-9 <= found <= near.max() + 1e-9


def test_each_batch_scores_the_same_in_its_table_and_its_figure(report_on):
    report = report_on("cohorts")
    table, drawn = (
        report.download("batches", "method", "batch"),
        report.download("within-batches", "batch"),
    )
    for name, rows in report.methods():
        for batch, part in rows.groupby("batch"):
            wanted = errors(part, pooled(rows)) | {
                "AUC": auc(part, "batch"),
                "samples": 24,
            }
            assert table.loc[(name, batch), list(wanted)].to_dict() == approx(wanted)
            if name == "PAMIR":
                assert drawn.loc[batch, "AUC within batches"] == approx(wanted["AUC"])


def test_calibration_coverage_and_the_lines_of_groups(report_on):
    report = report_on("pairs")
    rows, bins = report.rows(), report.download("calibration")
    by_sample = rows.groupby("sample-id")
    stated, ill = (
        by_sample["probability-ill"].mean(),
        by_sample["observed"].first() == "ill",
    )
    lowest = stated.nsmallest(bins["predictions"][0])
    assert bins["stated probability"][0] == approx(lowest.mean())
    assert bins["observed share"][0] == approx(ill[lowest.index].mean())
    lines = report.download("within-groups", "group", "observed")["probability-ill"]
    wanted = rows.groupby(["group", "observed"])["probability-ill"].mean()
    assert lines.to_dict() == approx(wanted.to_dict())

    report = report_on("visits")
    rows = report.rows().sort_values("prediction")
    inside = rows["observed"].between(rows["lower"], rows["upper"])
    assert report.download("coverage")["Coverage"][0] == approx(inside[:48].mean())
    assert report.download("scores")["90% coverage"][0] == approx(inside.mean())
    first = rows.query("repeat == 1").set_index("sample-id")
    for name in ("predicted-observed", "intervals"):
        residuals = report.download(name, "sample-id")["residual"].to_dict()
        assert residuals == approx((first["observed"] - first["prediction"]).to_dict())


@pytest.mark.parametrize("design", ["subjects", "three"])
def test_one_answer_for_each_subject(design, report_on):
    report = report_on(design)
    rows, table = report.rows(), report.download("subjects", "group")
    stated = [name for name in rows if name.startswith("probability-")]
    means = rows.groupby("group")[stated].mean()
    assert table.loc[means.index, stated].to_numpy() == approx(means.to_numpy())
    assert ("probability-" + table["prediction"]).to_dict() == means.idxmax(
        axis=1
    ).to_dict()
    calls = rows.groupby(["group", "sample-id"])[stated].mean().idxmax(axis=1)
    differ = calls.groupby("group").nunique() > 1
    assert (
        differ.any() and (table["samples-agree"] == "no").to_dict() == differ.to_dict()
    )

    together = rows.groupby(["repeat", "fold", "group", "observed"], as_index=False)[
        stated
    ].mean()
    area = np.mean([auc(part, "fold") for _, part in together.groupby("repeat")])
    assert report.download("subject-scores")["AUC"][1] == approx(area)
    assert f"from all of its samples, the AUC is {area:.2f}" in report.top
    assert not (report_on("pairs").folder / "subjects.tsv").exists()


def test_predictive_values_follow_from_the_cutoffs(report_on):
    report = report_on("subjects")
    rates = report.download("cutoffs", "aim", "level").loc["specificity", 0.9]
    values = report.download("predictive-values", "aim", "level", "share of cases")
    cases, controls = 50, 950
    true, false = cases * rates["sensitivity"], controls * (1 - rates["specificity"])
    row = values.loc["specificity", 0.9, 0.05]
    assert row["PPV"] == approx(true / (true + false))
    assert row["NPV"] == approx((controls - false) / (1000 - true - false))
    assert row["PPV lower"] < row["PPV"] < row["PPV upper"]
    shown = report.shown("cutoffs").set_index("aim").loc["90% specificity"]
    assert float(shown["cutoff"]) == rates["cutoff"]
    assert shown["sensitivity"].startswith(f"{rates['sensitivity']:.0%} (")
