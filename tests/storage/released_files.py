"""Read the files of one released format version."""

import pandas as pd
import qiime2
from helpers import ROOT


class Released:
    """Never change these files: each stands for artifacts that users already have."""

    def __init__(self, version):
        self.folder = ROOT / "tests" / "released" / f"v{version}"

    def artifact(self, name):
        artifact = qiime2.Artifact.load(str(self.folder / f"{name}.qza"))
        artifact.validate()
        return artifact

    def table(self, name):
        return pd.read_csv(self.folder / f"{name}.tsv", sep="\t", index_col=0)
