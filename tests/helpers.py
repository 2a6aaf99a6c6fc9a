"""Small studies, and shortcuts to the real framework.

The shortcuts import it themselves, so that other tests run where it is not installed.
"""

import zipfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from q2_pamir.paper.simulation import sparse_study

ROOT = Path(__file__).parents[1]
ON_RACHIS = find_spec("rachis") is not None


def action(name):
    from qiime2.sdk import PluginManager

    return PluginManager().plugins["pamir"].actions[name]


def run(name, *inputs, **parameters):
    return action(name)(*inputs, **parameters)


def study(n=40, p=30, classes=0, seed=0, depth=2000):
    """Return counts as a DataFrame, and the trait as a Series."""
    drawn = sparse_study(n, p, depth, seed, classes)
    samples = [f"s{seed}-{i:03}" for i in range(n)]
    counts = pd.DataFrame(drawn.counts, samples, [f"f{j}" for j in range(p)])
    return counts, pd.Series(drawn.y, samples, name="trait")


def as_table(counts):
    import biom
    import qiime2

    table = biom.Table(counts.to_numpy(float).T, list(counts), list(counts.index))
    return qiime2.Artifact.import_data("FeatureTable[Frequency]", table)


def as_column(series):
    import qiime2

    frame = series.to_frame().rename_axis("sample-id")
    return qiime2.Metadata(frame).get_column(series.name)


def fit(counts, trait, **parameters):
    return run("fit_pamir", as_table(counts), as_column(trait), **parameters)


def predict(counts, model):
    (predictions,) = run("predict_pamir", as_table(counts), model)
    return predictions.view(pd.DataFrame)


def labelled(trait, *labels):
    return trait.map(dict(enumerate(labels))).astype(object)


@cache
def numeric_model():
    return fit(*study()).model


def export(result, folder):
    result.export_data(str(folder))
    return Path(folder)


def archive_text(path):
    with zipfile.ZipFile(path) as archive:
        return "\n".join(archive.read(n).decode("latin-1") for n in archive.namelist())


def cosine(a, b):
    return np.vdot(a, b) / np.linalg.norm(a) / np.linalg.norm(b)
