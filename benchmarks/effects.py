"""False discoveries and power of the effects, in simulations and real studies.

Run it where scikit-bio 0.7 is installed to have its ANCOM-BC among the peers.
"""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import parser, run_each, show
from scipy.special import softmax
from scipy.stats import mannwhitneyu
from tables import find_studies, read_study

from q2_pamir import PAMIRClassifier, PAMIRRegressor, PAMIRWarning
from q2_pamir.effects.moderation import q_values
from q2_pamir.numerics.arrays import Array

LEVEL = 0.05
FEATURES = 200
DESIGNS: dict[str, dict[str, Any]] = {
    "plain": {},
    "lopsided effects": {"moved": 0.3, "rising": 1},
    "true absences": {"absences": True},
    "repeated subjects": {"repeats": 4, "samples": 200},
    "tenfold depth": {"depth_ratio": 10},
    "tenfold depth, absences, skewed noise": {
        "depth_ratio": 10,
        "absences": True,
        "skewed": True,
    },
    "all of these": {
        "moved": 0.3,
        "rising": 1,
        "absences": True,
        "skewed": True,
        "repeats": 4,
        "samples": 200,
        "depth_ratio": 10,
    },
    "15 against 85, absences": {"share": 0.15, "absences": True},
}
CANCER = ["Fusobacterium", "Peptostreptococcus", "Porphyromonas"]
Case = tuple[pd.DataFrame, Array, Array | None, Array]  # counts, y, groups, effects


def simulate(
    seed: int,
    samples: int = 100,
    share: float = 0.5,
    moved: float = 0.1,
    rising: float = 0.5,
    absences: bool = False,
    skewed: bool = False,
    repeats: int = 1,
    depth_ratio: float = 1,
) -> Case:
    """Draw two classes, with two- to sevenfold changes in the `moved` features."""
    generator, subjects = np.random.default_rng(seed), samples // repeats
    subject = np.arange(samples) // repeats
    y = (subject < share * subjects).astype(int)
    effects = generator.uniform(0.7, 2, FEATURES) * (generator.random(FEATURES) < moved)
    effects *= np.where(generator.random(FEATURES) < rising, 1, -1)
    shape = subjects, FEATURES
    own = (
        1 - generator.exponential(size=shape)
        if skewed
        else generator.normal(size=shape)
    )
    own += generator.normal(size=(subjects, 4)) @ generator.normal(
        0, 0.3, (4, FEATURES)
    )
    if absences:
        own[generator.random(shape) > generator.beta(1.5, 1, FEATURES)] = -np.inf
    noise = own[subject] + generator.normal(0, 0.7, (samples, FEATURES))
    latent = generator.normal(0, 2, FEATURES) + np.outer(y, effects)
    latent += noise * generator.uniform(0.7, 1.5, FEATURES)
    reads = 5000 * generator.lognormal(0, 0.5, samples) * float(depth_ratio) ** y
    counts = generator.multinomial(reads.astype(int), softmax(latent, axis=1))
    return pd.DataFrame(counts).rename(columns=str), y, subject, effects


def spike(counts: pd.DataFrame, seed: int, depth_ratio: float = 1) -> Case:
    """Give real samples random classes, and thin a tenth of the features in one."""
    generator = np.random.default_rng(seed)
    n, p = counts.shape
    y = generator.permutation(n) % 2
    effects = generator.uniform(1, 3, p) * (generator.random(p) < 0.1)
    effects *= generator.choice([-1, 1], p)
    kept = np.exp(np.minimum(np.outer(2 * y - 1, effects), 0))
    kept /= float(depth_ratio) ** y[:, None]
    thinned = generator.binomial(counts.to_numpy(int), kept)
    rows = thinned.any(axis=1)
    return pd.DataFrame(thinned[rows], columns=counts.columns), y[rows], None, effects


def effects_of(counts: pd.DataFrame, y: Array, **design: Any) -> pd.DataFrame:
    kind = PAMIRRegressor if y.dtype.kind == "f" else PAMIRClassifier
    given = {name: value for name, value in design.items() if value is not None}
    table = kind(calibrate=False).fit(counts, y, **given).effects_
    return table[table.index.isin(counts.columns)]


def wilcoxon(counts: pd.DataFrame, y: Array) -> Array:
    logs = np.log(counts.to_numpy() + 0.5)
    logs -= logs.mean(axis=1, keepdims=True)
    return mannwhitneyu(logs[y == 0], logs[y == 1], method="asymptotic").pvalue


def ancombc(counts: pd.DataFrame, y: Array) -> Array:
    from skbio.stats import composition

    metadata = pd.DataFrame({"y": y.astype(str)}, counts.index)
    found = composition.ancombc(counts + 1, metadata, "y")
    table = getattr(found, "result", found)
    return (
        table["pvalue"]
        .unstack()
        .drop(columns="Intercept")
        .loc[counts.columns]
        .squeeze()
    )


def peers() -> dict[str, Callable[[pd.DataFrame, Array], Array]]:
    try:
        from skbio.stats.composition import ancombc as _  # noqa: F401
    except ImportError:
        return {"Wilcoxon": wilcoxon}
    return {"Wilcoxon": wilcoxon, "ANCOM-BC": ancombc}


def compare(cases: Iterator[Case]) -> dict[tuple[str, str], float]:
    """Score every method on the features that PAMIR models."""
    frames = []
    for counts, y, groups, effects in cases:
        ours = effects_of(counts, y, groups=groups)
        frame = pd.DataFrame({"joint": ours["joint-q-value"], "q": ours["q-value"]})
        for name, method in peers().items():
            p_values = np.nan_to_num(method(counts[ours.index], y), nan=1)
            frame[name] = q_values(p_values[:, None])[:, 0]
        frames.append(frame.assign(moved=pd.Series(effects != 0, counts.columns)))
    moved = [frame.pop("moved").to_numpy(bool) for frame in frames]

    def rates(name: str, cutoffs: Array) -> Array:
        """Return the mean share of false discoveries, and power, at each cutoff."""
        each = []
        for frame, true in zip(frames, moved, strict=True):
            found = frame[name].to_numpy() < cutoffs[:, None]
            false = found[:, ~true].sum(axis=1) / np.maximum(found.sum(axis=1), 1)
            each.append([false, found[:, true].sum(axis=1) / max(true.sum(), 1)])
        return np.mean(each, axis=0)

    scores = {}
    for name in frames[0]:
        scores["false at q < 0.05", name] = rates(name, np.array([LEVEL]))[0, 0]
        false, power = rates(name, np.r_[0, np.geomspace(1e-30, 1, 1500)])
        scores["power at 5% false", name] = power[false <= LEVEL].max()
    return dict(sorted(scores.items(), key=lambda item: item[0][0]))


def shuffled(metadata: pd.DataFrame, seed: int) -> Array:
    """Give each subject the trait of another's first sample."""
    subjects = pd.factorize(metadata.get("subject", metadata.index))[0]
    first = np.unique(subjects, return_index=True)[1]
    y = metadata["trait"].to_numpy()
    y = y.astype(float) if y.dtype.kind in "if" else y
    return np.random.default_rng(seed).permutation(y[first])[subjects]


def by_cohort(metadata: pd.DataFrame, seed: int) -> Array:
    """Draw labels whose share is 10% in some cohorts and 90% in the others."""
    generator, cohorts = (
        np.random.default_rng(seed),
        pd.factorize(metadata["cohort"])[0],
    )
    subjects = pd.factorize(metadata.get("subject", metadata.index))[0]
    shares = np.where(generator.permutation(cohorts.max() + 1) % 2, 0.9, 0.1)
    return generator.random(len(subjects))[subjects] < shares[cohorts]


def chance_finds(folder: Path, labels: Callable[..., Array], count: int) -> float:
    """Return the share of meaningless labellings that get any joint find."""
    counts, metadata = read_study(folder)
    design = {"groups": metadata.get("subject"), "batch": metadata.get("cohort")}
    tables = (effects_of(counts, labels(metadata, k), **design) for k in range(count))
    finds = [(table.filter(like="joint") < LEVEL).any(axis=None) for table in tables]
    return float(np.mean(finds))


def known_effects(folder: Path, replications: int, shuffles: int) -> None:
    seeds = range(replications)
    results = {
        name: compare(simulate(seed, **design) for seed in seeds)
        for name, design in DESIGNS.items()
    }
    for path in find_studies(folder):
        if path.name not in ("colorectal-stool", "crohns-stool", "fatigue"):
            continue
        counts = read_study(path)[0].astype(int)
        for ratio, note in ((1, ""), (10, ", tenfold depth")):
            results[path.name + note] = compare(spike(counts, k, ratio) for k in seeds)
    show("Known effects", pd.DataFrame(results).T)


def show_finds(
    title: str, paths: list[Path], labels: Callable[..., Array], shuffles: int
) -> None:
    shares = {path.name: chance_finds(path, labels, shuffles) for path in paths}
    shares["mean"] = float(np.mean(list(shares.values())))
    show(title, pd.Series(shares).to_frame("share"))


def shuffled_labels(folder: Path, replications: int, shuffles: int) -> None:
    show_finds("Shuffles with a find", find_studies(folder), shuffled, shuffles)


def cohorts(folder: Path, replications: int, shuffles: int) -> None:
    paths = find_studies(folder / "cohorts")
    show_finds("Labels by cohort with a find", paths, by_cohort, shuffles)
    counts, metadata = read_study(folder / "cohorts" / "colorectal")
    cancer = effects_of(counts, metadata["trait"].to_numpy(), batch=metadata["cohort"])
    show("Cancer against control, within cohorts", cancer.reindex(CANCER), 6)


def main() -> None:
    arguments = parser(__doc__, "the folder of the real studies")
    arguments.add_argument("--replications", type=int, default=40)
    arguments.add_argument("--shuffles", type=int, default=20)
    options = arguments.parse_args()
    warnings.simplefilter("ignore", PAMIRWarning)
    parts = [known_effects, shuffled_labels, cohorts]
    run_each(parts, options.folder, options.replications, options.shuffles)


if __name__ == "__main__":
    main()
