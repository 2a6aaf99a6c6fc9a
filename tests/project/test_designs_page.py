"""Each command of the page on study designs runs, and finds what was put in."""

import html
import re
import shlex
import zipfile

import numpy as np
import pandas as pd
import pytest
import qiime2
from helpers import ROOT, as_table, run
from scipy.special import softmax
from test_docs import blocks, run_commands

N, P = 32, 30
SAMPLE = np.arange(N)
SUBJECT, VISIT = np.divmod(SAMPLE, 2)
GENERATOR = np.random.default_rng(0)
METADATA = pd.DataFrame(
    {
        "diagnosis": np.where(VISIT, "case", "control"),
        "age": GENERATOR.normal(50, 10, N).round(),
        "sex": np.where(SUBJECT % 2, "f", "m"),
        "cohort": np.where(SAMPLE < 16, "north", "south"),
        "cage": [f"c{i // 4}" for i in SAMPLE],
        "genotype": np.where(SAMPLE // 4 % 2, "knockout", "wildtype"),
        "subject": [f"p{i}" for i in SUBJECT],
        "week": 4 * VISIT,
        "period": np.where(VISIT, 2, 1),
        "diet": np.where((VISIT + SUBJECT) % 2, "fibre", "usual"),
        "month": VISIT * GENERATOR.integers(4, 9, N),
        "arm": np.where(SUBJECT % 2, "drug", "placebo"),
        "treatment": np.where(VISIT, "antibiotic", "untreated"),
    },
    pd.Index([f"s{i}" for i in SAMPLE], name="sample-id"),
)
# By output folder: the trait as a number, and what moves other features besides it.
DESIGNS = {
    "case-control": (VISIT, METADATA["age"] / 10),
    "cages": (SAMPLE // 4 % 2, GENERATOR.normal(size=8)[SAMPLE // 4]),
    "crossover": ((VISIT + SUBJECT) % 2, 2 * VISIT),
    "time-course": (METADATA["month"] / METADATA["month"].std(ddof=0) / 2, SUBJECT % 3),
    "trial": (VISIT * (SUBJECT % 2), 2 * VISIT - SUBJECT % 2),
    "cohorts": (VISIT, 3 * (SAMPLE < 16)),
    "spike-ins": (VISIT, 0 * VISIT),
    "load": (VISIT, 0 * VISIT),
}
ABSOLUTE = ("spike-ins", "load")
WITH_REPORTS = ("trial", "cohorts")


def write_study(folder, name):
    """Features 0 to 2 rise eightfold; with a reference, most others fall as far."""
    trait, other = (np.array(values, float) for values in DESIGNS[name])
    effects = np.r_[3, 3, 3, 0, 0, 0, np.full(P - 8, -3 * (name in ABSOLUTE)), 0, 0]
    log2 = np.outer(trait, effects) + np.outer(other, np.isin(range(P), [3, 4, 5]))
    logs = GENERATOR.normal(np.log(2) * log2 + GENERATOR.normal(0, 0.7, P), 0.4)
    ids = [f"f{j}" for j in range(P - 2)] + ["spike-1", "spike-2"]
    counts = GENERATOR.multinomial(20_000, softmax(logs, axis=1))
    as_table(pd.DataFrame(counts, METADATA.index, ids)).save(f"{folder}/{name}.qza")
    copies = 1e6 * np.exp(logs).sum(axis=1)
    METADATA.assign(copies=copies).to_csv(folder / f"{name}.tsv", sep="\t")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, commands = tmp_path_factory.mktemp("designs"), []
    for block in blocks("docs/designs.md", "bash"):
        name = block.split()[-1]
        write_study(folder, name)
        line = re.sub(r"table(?=\.qza)|metadata(?=\.tsv)", name, block)
        if name in WITH_REPORTS:
            line += " --p-repeats 1 --p-cv 2 --p-no-baselines"
        else:  # it takes the same options, and gives the same effects
            line = line.replace("pamir fit ", "pamir fit-pamir ")
        commands.append(shlex.split(line.replace("\\\n", "")))
    run_commands(commands, folder)
    return folder


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design(folder, name):
    assert f"--output-dir {name}\n" in (ROOT / "docs" / "designs.md").read_text()
    found = qiime2.Artifact.load(f"{folder}/{name}/loadings.qza").view(pd.DataFrame)
    size = 1.5 if name == "time-course" else 3
    assert found["log2-fold-change"][:3].mean() == pytest.approx(size, abs=0.6)
    assert found["q-value"][:3].max() < 0.05
    assert abs(found["log2-fold-change"][3:6].mean()) < (
        1.5 if name == "cages" else 0.7
    )
    assert (folder / name / "cv_plot.qzv").exists() == (name in WITH_REPORTS)


def test_a_trial_s_report_draws_each_arm(folder):
    with zipfile.ZipFile(folder / "trial" / "loadings_plot.qzv") as archive:
        files = {path.rpartition("/data/")[2]: path for path in archive.namelist()}
        page = html.unescape(archive.read(files["index.html"]).decode())
        courses = pd.read_csv(archive.open(files["courses.tsv"]), sep="\t")
    assert "differ in the change over “week” between “drug” and “placebo”" in page
    assert (
        "a difference in change" in page and "16 groups of “subject” have both" in page
    )
    counts = qiime2.Artifact.load(f"{folder}/trial.qza").view(pd.DataFrame)
    shares = np.log10(counts["f0"] / counts.sum(axis=1))
    expected = shares.groupby([METADATA["arm"], METADATA["week"]]).mean()
    drawn = courses.query("name == 'f0'").set_index(["arm", "time"])["mean log10 share"]
    assert drawn.to_dict() == pytest.approx(expected.to_dict(), abs=0.02)


def test_the_filter_on_the_page_on_effects(folder):
    (where,) = re.findall("--p-where '(.*)'", (ROOT / "docs/effects.md").read_text())
    model = qiime2.Artifact.load(f"{folder}/case-control/model.qza")
    effects = run("extract_effects", model).effects.view(qiime2.Metadata)
    assert {"f0", "f1", "f2"} <= set(effects.get_ids(where))
    assert len(effects.get_ids(where)) < 6
