"""PAMIR's defaults on real studies: whole, thinned, and with shuffled labels."""

from dataclasses import replace

import numpy as np
import pandas as pd
from common import PEERS, RealStudy, load_studies, parser, show
from joblib import Parallel, delayed

from q2_pamir.numerics.arrays import Array
from q2_pamir.schema import PROBABILITY
from q2_pamir.validation.scores import score

DEPTHS = (10_000, 1_000, 100)


def thin(counts: Array, depth: int, generator: np.random.Generator) -> Array:
    """Draw `depth` of each sample's reads without replacement."""
    return np.array(
        [
            generator.multivariate_hypergeometric(row, min(depth, row.sum()))
            for row in counts.astype(np.int64)
        ],
        float,
    )


def predict_split(
    study: RealStudy,
    repeat: int,
    test: Array,
    peers: tuple[str, ...],
    depths: tuple[int, ...],
) -> pd.DataFrame:
    generator = np.random.default_rng(repeat)
    whole = study.counts[test]
    counts = np.vstack([whole, *(thin(whole, depth, generator) for depth in depths)])
    model = study.fit(~test)
    found = {"PAMIR": (model.predict_proba if study.classes else model.predict)(counts)}
    found |= {name: study.peer(name, ~test, counts) for name in peers}

    frames = []
    for method, values in found.items():
        observed = np.tile(study.y[test], len(depths) + 1)
        if study.classes:
            labels = np.array(study.classes, object)
            frame = pd.DataFrame(values, columns=[PROBABILITY + c for c in labels])
            frame = frame.assign(
                observed=labels[observed], prediction=labels[values.argmax(axis=1)]
            )
        else:
            frame = pd.DataFrame({"observed": observed, "prediction": values})
            interval = model.predict_interval(counts) if method == "PAMIR" else np.nan
            frame[["lower", "upper"]] = interval
        reads = np.repeat(["all", *map(str, depths)], len(whole))
        frames.append(frame.assign(method=method, repeat=repeat, reads=reads))
    return pd.concat(frames)


def score_study(
    study: RealStudy, peers: tuple[str, ...], depths: tuple[int, ...], jobs: int
) -> pd.DataFrame:
    """Pool each repeat's predictions, score them, and average the repeats."""
    frames = Parallel(jobs)(
        delayed(predict_split)(study, repeat, test, peers, depths)
        for repeat, test in study.splits()
    )
    rows = [
        {"study": study.name, "reads": reads, "method": method} | score(part)
        for (reads, method, _), part in pd.concat(frames).groupby(
            ["reads", "method", "repeat"], sort=False
        )
    ]
    return pd.DataFrame(rows).groupby(["study", "reads", "method"], sort=False).mean()


def shuffled_labels(study: RealStudy, seed: int) -> dict[str, float]:
    """Score one repeat, shuffling labels within folds so that they stay stratified."""
    y, generator = study.y.copy(), np.random.default_rng(seed)
    for _, test in study.splits(1):
        y[test] = generator.permutation(y[test])
    study = replace(study, y=y)
    frames, distances = [], []
    for repeat, test in study.splits(1):
        frames.append(predict_split(study, repeat, test, (), ()))
        shares = np.bincount(study.y[~test]) / (~test).sum()
        probabilities = frames[-1].filter(like=PROBABILITY).to_numpy()
        distances.append(np.abs(probabilities - shares).mean())
    auc = score(pd.concat(frames))["AUC"]
    return {"AUC": auc, "distance from shares": float(np.mean(distances))}


def main() -> None:
    arguments = parser(__doc__, "the folder of studies")
    arguments.add_argument("--jobs", type=int, default=1)
    arguments.add_argument(
        "--peers", action="store_true", help="fit the peers too, which takes an hour"
    )
    options = arguments.parse_args()
    studies = load_studies(options.folder)
    peers = PEERS if options.peers else ()

    scores = pd.concat([score_study(s, peers, DEPTHS, options.jobs) for s in studies])
    measures = {"AUC": "auc", "log loss": "log_loss", "R²": "r2", "90% coverage": None}
    stored = options.folder / "peers.tsv"
    for measure, column in measures.items():
        table = scores.xs("all", level="reads")[measure].dropna().unstack()
        if column and not peers and stored.exists():
            known = pd.read_csv(stored, sep="\t", index_col=["study", "method"])
            table = table.join(known[column].dropna().unstack().filter(PEERS))
        table.loc["mean"] = table.mean()
        show(measure, table, 4)
    thinned = scores[list(measures)].groupby(["reads", "method"], sort=False).mean()
    show("Test samples thinned, mean over studies", thinned)

    shuffled = {
        study.name: pd.DataFrame(
            Parallel(options.jobs)(delayed(shuffled_labels)(study, k) for k in range(5))
        ).mean()
        for study in studies
        if study.classes
    }
    table = pd.DataFrame(shuffled).T
    table.loc["mean"] = table.mean()
    show("Shuffled labels, five shuffles", table)


if __name__ == "__main__":
    main()
