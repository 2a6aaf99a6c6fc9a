"""Small studies in which the counts follow cohorts, and the trait only where asked."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from q2_pamir.reports.accuracy.pages import validation_page
from q2_pamir.study.checks.confounding import design_notes
from q2_pamir.study.design import Design
from q2_pamir.study.options import Options
from q2_pamir.study.study import Study
from q2_pamir.study.tables.counts import read_counts
from q2_pamir.study.trait import trait_of
from q2_pamir.validation.running import ValidationPlan, cross_validation


def cohorts(y, cohort, effect=0.0, role="batch", seed=0, reads=2000):
    """Return a study of classes if `y` is whole numbers; `role` names the cohorts."""
    rng, n = np.random.default_rng(seed), len(y)
    latent = rng.normal(size=(cohort.max() + 1, 20))[cohort] + rng.normal(size=(n, 20))
    latent[:, :3] += effect * ((y - y.mean()) / y.std())[:, None]
    counts = pd.DataFrame(rng.multinomial(reads, softmax(latent, axis=1)))
    table = read_counts(counts.rename(index="s{}".format, columns="f{}".format))
    trait = trait_of(y, ["control", "ill"] if y.dtype.kind == "i" else None)
    names = pd.Series([f"c{k}" for k in cohort], name="cohort")
    design = Design(
        n, names if role == "groups" else None, names if role == "batch" else None
    )
    return Study(table, trait, design)


def validate(study, options=None, n_jobs=1, partition=0, **plan):
    plan = ValidationPlan(**{"cv": 3, "repeats": 1, "baselines": False} | plan)
    study = replace(study, notes=design_notes(study.trait, study.design))
    return cross_validation(study, plan, Options(**options or {}), n_jobs, partition)


def report(results, folder):
    """Return the text of each kind of block on the page."""
    page = validation_page(folder, results)
    notes = [{"kind": "text", "text": note} for note in page.notes]
    blocks = pd.DataFrame(page.blocks + notes).dropna(subset="text")
    return {"warning": ""} | blocks.groupby("kind")["text"].agg(" ".join).to_dict()
