"""Known biology in public studies, where a folder of them is at hand."""

import os
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, fit, predict

DATA = Path(os.environ.get("PAMIR_DATA", ROOT.parent / "shared" / "data"))
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="set PAMIR_DATA to run")


@pytest.mark.parametrize(
    ("name", "genus", "sign"),
    [("colorectal-tumor", "Fusobacterium", 1), ("vaginal-nugent", "Lactobacillus", -1)],
)
def test_the_known_genus_leads_its_side(name, genus, sign):
    metadata = pd.read_csv(DATA / name / "metadata.tsv", sep="\t", index_col=0)
    counts = pd.read_csv(DATA / name / "table.tsv.gz", sep="\t", index_col=0).T
    model, loadings = fit(counts, metadata["trait"])
    found = loadings.view(pd.DataFrame)  # a rare feature's estimate may be larger
    assert genus in found[sign * found["gamma-1"] > 0]["q-value"].idxmin()
    ranks = metadata["trait"].rank()  # Tumor sorts after Healthy
    assert predict(counts, model)["axis-1"].corr(ranks) > 0.5
