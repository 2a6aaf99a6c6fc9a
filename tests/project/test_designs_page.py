"""Each command of the page on study designs runs, and finds what was put in."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import qiime2
from helpers import ROOT, as_table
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
        "time": np.where(VISIT, "post", "pre"),
        "period": np.where(VISIT, "second", "first"),
        "diet": np.where((VISIT + SUBJECT) % 2, "fibre", "usual"),
        "month": VISIT * GENERATOR.integers(4, 9, N),
        "arm": np.where(SUBJECT % 2, "drug", "placebo"),
        "exposed": np.where(VISIT * (SUBJECT % 2), "yes", "no"),
        "treatment": np.where(VISIT, "antibiotic", "untreated"),
    },
    pd.Index([f"s{i}" for i in SAMPLE], name="sample-id"),
)
# By output folder: the trait as a number, and what moves other features besides it.
DESIGNS = {
    "case-control": (VISIT, METADATA["age"] / 10),
    "cages": (SAMPLE // 4 % 2, GENERATOR.normal(size=8)[SAMPLE // 4]),
    "pairs": (VISIT, GENERATOR.normal(0, 2, 16)[SUBJECT]),
    "crossover": ((VISIT + SUBJECT) % 2, 2 * VISIT),
    "time-course": (METADATA["month"] / METADATA["month"].std(ddof=0) / 2, SUBJECT % 3),
    "trial": (VISIT * (SUBJECT % 2), 2 * VISIT - SUBJECT % 2),
    "cohorts": (VISIT, 3 * (SAMPLE < 16)),
    "spike-ins": (VISIT, 0 * VISIT),
    "load": (VISIT, 0 * VISIT),
}
ABSOLUTE = ("spike-ins", "load")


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
        quick = "--p-repeats 1 --p-cv 2 --p-no-baselines".split()
        commands.append(shlex.split(line.replace("\\\n", "")) + quick)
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
    assert (folder / name / "cv_plot.qzv").exists()
