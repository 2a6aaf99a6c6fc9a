"""New cohorts, adapting to them, and covariates, on default settings."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import RealStudy, load_studies, run_parts, show
from joblib import Parallel, delayed
from sklearn.metrics import r2_score, roc_auc_score

from q2_pamir import PAMIRClassifier, PAMIRRegressor, PAMIRWarning
from q2_pamir.numerics.arrays import Array
from q2_pamir.paper.simulation import sparse_study

LABELS, DRAWS = 20, 10


def log_loss(y: Array, probabilities: Array) -> float:
    return -np.log(np.maximum(probabilities[np.arange(len(y)), y], 1e-3)).mean()


def new_cohort(study: RealStudy, name: str) -> dict[str, Any]:
    """Predict one cohort from the others: as it is, and after each kind of adapt."""
    warnings.simplefilter("ignore", PAMIRWarning)
    cohorts = study.metadata["cohort"].to_numpy()
    new = cohorts == name
    counts, y = study.counts[new], study.y[new]
    model = PAMIRClassifier().fit(
        study.counts[~new], study.y[~new], batch=cohorts[~new]
    )
    plain = model.predict_proba(counts)

    generator, labelled = np.random.default_rng(0), []
    for _ in range(DRAWS):
        known = generator.permutation(len(y)) < LABELS
        adapted = model.adapt(counts, np.where(known, y, np.nan))
        labelled.append(log_loss(y[~known], adapted.predict_proba(counts[~known])))
    alone = [model.adapt(counts[y == k]).predict_proba(counts[y == k]) for k in (0, 1)]
    return {
        "collection": study.name,
        "AUC": roc_auc_score(y, plain[:, 1]),
        "log loss": log_loss(y, plain),
        "no labels": log_loss(y, model.adapt(counts).predict_proba(counts)),
        f"{LABELS} labels": np.mean(labelled),
        # How far apart a cohort of one class and a cohort of the other are put.
        "gap": plain[y == 1, 1].mean() - plain[y == 0, 1].mean(),
        "gap, each adapted alone": alone[1][:, 1].mean() - alone[0][:, 1].mean(),
    }


def new_cohorts(folder: Path, jobs: int) -> None:
    rows = Parallel(jobs)(
        delayed(new_cohort)(study, name)
        for study in load_studies(folder / "cohorts")
        for name in study.metadata["cohort"].unique()
    )
    table = pd.DataFrame(rows).groupby("collection").mean()
    table.loc["mean"] = table.mean()
    show("Each cohort predicted from the others", table)


def with_covariates(study: RealStudy, frame: pd.DataFrame | None) -> float:
    """Return the study's AUC or R², over its three splits."""
    warnings.simplefilter("ignore", PAMIRWarning)
    found = np.zeros((3, len(study.y), len(study.classes or [0])))
    for repeat, test in study.splits():
        train, new = (None, None) if frame is None else (frame[~test], frame[test])
        model = study.fit(~test, covariates=train)
        predict = model.predict_proba if study.classes else model.predict
        values = predict(study.counts[test], covariates=new)
        found[repeat - 1, test] = values.reshape(test.sum(), -1)
    if study.classes is None:
        return float(np.mean([r2_score(study.y, values) for values in found]))
    members = np.eye(len(study.classes))[study.y]
    return float(np.mean([roc_auc_score(members, values) for values in found]))


def covariates(folder: Path, jobs: int) -> None:
    studies = load_studies(folder)
    stool = next(study for study in studies if study.name == "colorectal-stool")
    auc = with_covariates(stool, stool.metadata[["fit", "age", "sex"]])
    print(f"\ncolorectal-stool with fit, age and sex: AUC {auc:.3f}")

    def noise(study: RealStudy) -> dict[str, Any]:
        draws = np.random.default_rng(1).normal(size=(len(study.y), 5))
        before = with_covariates(study, None)
        after = with_covariates(study, pd.DataFrame(draws))
        return {"score": "AUC" if study.classes else "R²", "change": after - before}

    rows = Parallel(jobs)(map(delayed(noise), studies))
    table = pd.DataFrame(rows, [study.name for study in studies])
    show("Five covariates of pure noise", table)
    show("The same, summed up", table.groupby("score")["change"].agg(["mean", "min"]))


def _coverage(batches: int, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", PAMIRWarning)
    study = sparse_study(400, 200, 5000, seed, batches=batches)
    new = sparse_study(400, 200, 5000, 1000 + seed, batches=20)
    counts, y, batch = study.counts[:200], study.y[:200], study.batch[:200]
    model = PAMIRRegressor().fit(counts, y, batch=batch)

    def covered(intervals: Array, truth: Array) -> float:
        return np.mean((intervals[:, 0] <= truth) & (truth <= intervals[:, 1]))

    known = model.predict_interval(study.counts[200:], batch=study.batch[200:])
    unnamed = PAMIRRegressor().fit(counts, y).predict_interval(new.counts)
    return {
        "training batches": batches,
        "known batches": covered(known, study.y[200:]),
        "new batches": covered(model.predict_interval(new.counts), new.y),
        "new, with batch not named": covered(unnamed, new.y),
    }


def intervals(folder: Path, jobs: int) -> None:
    rows = Parallel(jobs)(
        delayed(_coverage)(batches, seed)
        for batches in (2, 3, 5, 10)
        for seed in range(25)
    )
    table = pd.DataFrame(rows).groupby("training batches").mean()
    show("Coverage of 90% intervals in simulated batches", table)


if __name__ == "__main__":
    run_parts(__doc__, new_cohorts, covariates, intervals)
