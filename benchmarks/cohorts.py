"""New cohorts, adapting to them, and covariates, on default settings."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from common import RealStudy, load_studies, run_parts, seconds, show
from joblib import Parallel, delayed
from sklearn.metrics import r2_score, roc_auc_score

from q2_pamir import PAMIRClassifier, PAMIRRegressor, PAMIRWarning
from q2_pamir.numerics.arrays import Array
from q2_pamir.paper.simulation import sparse_study
from q2_pamir.predictor import adaptation

LABELS, DRAWS = (20, 40), 40
FEWEST_LEFT = 10  # samples to score, once a cohort's labels are drawn


def log_loss(y: Array, probabilities: Array) -> float:
    return -np.log(np.maximum(probabilities[np.arange(len(y)), y], 1e-3)).mean()


def cohorts_of(study: RealStudy) -> Iterator[tuple[Array, Array]]:
    """Yield which samples are of each cohort in turn, and the others' cohorts."""
    cohorts = study.metadata["cohort"].to_numpy()
    for name in pd.unique(cohorts):
        yield cohorts == name, cohorts[cohorts != name]


def labelled_draws(n: int, labels: int, draws: int) -> Iterator[Array]:
    generator = np.random.default_rng(0)
    for _ in range(draws if n >= labels + FEWEST_LEFT else 0):
        yield generator.permutation(n) < labels


def new_cohort(study: RealStudy, new: Array, batch: Array) -> dict[str, Any]:
    """Predict one cohort from the others: as it is, and after each kind of adapt."""
    warnings.simplefilter("ignore", PAMIRWarning)
    counts, y = study.counts[new], study.y[new]
    model = PAMIRClassifier().fit(study.counts[~new], study.y[~new], batch=batch)
    plain = model.predict_proba(counts)
    alone = [model.adapt(counts[y == k]).predict_proba(counts[y == k]) for k in (0, 1)]
    row = {
        "collection": study.name,
        "AUC": roc_auc_score(y, plain[:, 1]),
        "log loss": log_loss(y, plain),
        "no labels": log_loss(y, model.adapt(counts).predict_proba(counts)),
        # How far apart a cohort of one class and a cohort of the other are put.
        "gap": plain[y == 1, 1].mean() - plain[y == 0, 1].mean(),
        "gap, each adapted alone": alone[1][:, 1].mean() - alone[0][:, 1].mean(),
    }

    generator, scores = np.random.default_rng(1), defaultdict(list)
    for labels, shuffled in product(LABELS, (False, True)):
        name = f"{labels} shuffled" if shuffled else f"{labels} labels"
        for known in labelled_draws(len(y), labels, DRAWS // (1 + shuffled)):
            given, truth = np.where(known, y, np.nan), y[~known]
            if shuffled:
                given[known] = generator.permutation(y[known])
            found = model.adapt(counts, given).predict_proba(counts[~known])
            scores[f"{name}: log loss"].append(log_loss(truth, found))
            if np.ptp(truth):
                before = roc_auc_score(truth, plain[~known, 1])
                after = roc_auc_score(truth, found[:, 1])
                scores[f"{name}: AUC gained"].append(after - before)
    return row | {name: np.mean(values) for name, values in scores.items()}


def new_cohorts(folder: Path, jobs: int) -> None:
    rows = Parallel(jobs)(
        delayed(new_cohort)(study, *cohort)
        for study in load_studies(folder / "cohorts")
        for cohort in cohorts_of(study)
    )
    table = pd.DataFrame(rows).groupby("collection").mean()
    table.loc["mean"] = table.mean()
    show("Each cohort predicted from the others", table.T)


def adapted_number(model: Any, counts: Array, y: Array, draws: int) -> dict[str, float]:
    """Score a number's predictions at one site, on the samples without a label."""
    scores, plain = defaultdict(list), model.predict(counts)
    for labels in LABELS:
        for known in labelled_draws(len(y), labels, draws):
            adapted = model.adapt(counts, np.where(known, y, np.nan))
            new, truth = counts[~known], y[~known]
            found = adapted.predict(new)
            errors = [np.abs(x - truth).mean() for x in (found, plain[~known])]
            scores[f"{labels}: error, over unadapted"].append(errors[0] / errors[1])
            links = [np.corrcoef(x, truth)[0, 1] for x in (found, plain[~known])]
            scores[f"{labels}: correlation gained"].append(links[0] - links[1])
            for level in (0.5, 0.9):
                lower, upper = adapted.predict_interval(new, level).T
                covered = np.mean((lower <= truth) & (truth <= upper))
                scores[f"{labels}: {level:.0%} covers"].append(covered)
    return {name: np.mean(values) for name, values in scores.items()}


def numbers(folder: Path, jobs: int) -> None:
    """Adapt to each cohort's ages and BMIs, and to simulated sites."""
    warnings.simplefilter("ignore", PAMIRWarning)
    rows, studies = (
        [],
        {study.name: study for study in load_studies(folder / "cohorts")},
    )
    for name, trait in [("colorectal", "bmi"), ("obesity", "age"), ("ibd", "age")]:
        counts = studies[name].counts
        y, cohorts = (studies[name].metadata[c].to_numpy() for c in (trait, "cohort"))
        for cohort in np.unique(cohorts[~np.isnan(y)]):
            new, old = (
                ~np.isnan(y) & (cohorts == cohort),
                ~np.isnan(y) & (cohorts != cohort),
            )
            model = PAMIRRegressor().fit(counts[old], y[old], batch=cohorts[old])
            scores = adapted_number(model, counts[new], y[new], DRAWS // 2)
            rows.append({"sites": f"{name}, {trait}"} | scores)
    for seed in range(20):
        study = sparse_study(200, 200, 5000, seed, batches=4)
        model = PAMIRRegressor().fit(study.counts, study.y, batch=study.batch)
        site = sparse_study(200, 200, 5000, 1000 + seed, batches=1)
        # In the second site, half of the features have changed places.
        moved = site.counts.copy()
        moved[:, ::2] = np.roll(site.counts[:, ::2], 1, axis=1)
        for name, counts in [("a bias", site.counts), ("other features", moved)]:
            scores = adapted_number(model, counts, site.y, 3)
            rows.append({"sites": f"simulated, {name}"} | scores)
    table = pd.DataFrame(rows).groupby("sites").mean()
    table.loc["mean"] = table.mean()
    show("A number, adapted with 20 or 40 labels", table.T)


def repeated_hosts(folder: Path, jobs: int) -> None:
    """Label 8 hosts five times each, by a coin's toss, and predict the other hosts."""
    warnings.simplefilter("ignore", PAMIRWarning)
    generator, rows = np.random.default_rng(0), []
    studies = {study.name: study for study in load_studies(folder)}
    for name in ("irritable-bowel", "calprotectin"):
        counts, hosts = studies[name].counts, pd.factorize(studies[name].groups)[0]
        old = hosts % 2 == 0
        signal = generator.integers(2, size=hosts.max() + 1)[hosts]
        model = PAMIRClassifier().fit(counts[old], signal[old], hosts[old])
        counts, hosts = counts[~old], hosts[~old]
        often = np.flatnonzero(np.bincount(hosts) >= 4)
        for _ in range(DRAWS):
            chosen = generator.choice(often, 8, replace=False)
            given = np.full(len(hosts), np.nan)
            for place, host in enumerate(chosen):
                given[np.flatnonzero(hosts == host)[:5]] = place % 2
            row = {"study": name}
            for label, find in [
                ("as it is", adaptation.find_hosts),
                ("ignored", apart),
            ]:
                with mock.patch.object(adaptation, "find_hosts", find):
                    adapted = model.adapt(counts, given)
                chances = adapted.predict_proba(counts[~np.isin(hosts, chosen)])
                row[f"log loss, repeats {label}"] = -np.log(chances).mean()
                row[f"over 0.8, repeats {label}"] = np.mean(chances.max(axis=1) > 0.8)
            rows.append(row)
    show("Noise in repeated hosts", pd.DataFrame(rows).groupby("study").mean().T)


def apart(terms: Array, *_: Any) -> Array:
    return np.arange(len(terms))


def adapt_time(folder: Path, jobs: int) -> None:
    """Time `adapt` on 1,000 samples, all labelled, beside a fit of that table."""
    warnings.simplefilter("ignore", PAMIRWarning)
    tables = {s.name: (s.counts, s.y) for s in load_studies(folder / "cohorts")}
    tables = {name: tables[name] for name in ("ibd", "obesity")}
    for features in (30, 1000, 5000):
        study = sparse_study(1000, features, 20_000, 0, 2)
        tables[f"{features} simulated features"] = study.counts, study.y
    rows = {}
    for name, (counts, y) in tables.items():
        counts, y, model = counts[:1000], y[:1000], PAMIRClassifier()
        fitting = seconds(model.fit, counts, y)
        adapting = seconds(model.adapt, counts, y)
        rows[name] = {"fit": fitting, "adapt": adapting, "ratio": adapting / fitting}
    show("Seconds on 1,000 samples", pd.DataFrame(rows).T)


def rare_class(folder: Path, jobs: int) -> None:
    """Cut one class to 6 training samples, and predict it at its full share."""
    warnings.simplefilter("ignore", PAMIRWarning)
    found = defaultdict(list)
    for study in load_studies(folder):
        if len(study.classes or []) != 2:
            continue
        for _, test in study.splits(1):
            cut = np.flatnonzero(~test & (study.y == 1))[6:]
            model = study.fit(~test & ~np.isin(np.arange(len(test)), cut))
            positive = int(model._model.positive)
            shares = {"unset": None, "given": np.mean(study.y[~test] == positive)}
            for name, share in shares.items():
                chances = model.predict_proba(study.counts[test], case_share=share)
                found[name].extend(chances[np.arange(test.sum()), study.y[test]])
    truth = pd.DataFrame(found)  # the probability of each sample's own class
    table = {
        "log loss": -np.log(truth.clip(1e-3)).mean(),
        "over 0.99": ((truth > 0.99) | (truth < 0.01)).sum(),
        "and wrong": (truth < 0.01).sum(),
        "over 0.9": ((truth > 0.9) | (truth < 0.1)).sum(),
        "and then wrong": (truth < 0.1).sum(),
    }
    show("A class of 6 in training, by case_share", pd.DataFrame(table))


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
    run_parts(
        __doc__,
        new_cohorts,
        numbers,
        repeated_hosts,
        adapt_time,
        rare_class,
        covariates,
        intervals,
    )
