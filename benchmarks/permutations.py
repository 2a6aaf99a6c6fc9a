"""How often the cross-validation report finds something in a study that has nothing.

In each design the counts tell nothing of the trait beyond its subjects, batch or
covariate, which do move the counts. With --cost, time 99 shuffles on real studies.
"""

import argparse
import contextlib
import io
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from common import load_studies, show
from scipy.special import softmax

from q2_pamir.reports.accuracy.answer import depth_notes
from q2_pamir.study.design import Design
from q2_pamir.study.options import Options
from q2_pamir.study.study import Study
from q2_pamir.study.tables.counts import read_counts
from q2_pamir.study.trait import trait_of
from q2_pamir.validation.assessment import added_value, assess_validation
from q2_pamir.validation.permutations import p_value
from q2_pamir.validation.running import ValidationPlan, cross_validation

SAMPLES, FEATURES, SHUFFLES = 60, 30, 19


@dataclass(frozen=True)
class Setting:
    visits: int = 1
    batches: int = 0
    covariate: bool = False
    numeric: bool = False
    scheme: str = "k-fold"

    def draw(self, seed: int) -> Study:
        rng = np.random.default_rng(seed)
        subject = np.arange(SAMPLES) // self.visits
        subjects = subject.max() + 1
        # The trait, each feature and the depth follow the same hidden causes.
        causes = rng.normal(size=(subjects, FEATURES + 2))
        batch, age = (
            np.arange(subjects) % max(self.batches, 1),
            rng.normal(size=subjects),
        )
        if self.batches:
            causes += 0.8 * rng.normal(size=(self.batches, FEATURES + 2))[batch]
        if self.covariate:
            causes[:, :11] += age[:, None] * np.r_[1, np.tile([0.7, -0.7], 5)]
        trait, latent, depth = np.split(causes[subject], [1, -1], axis=1)
        latent = latent + rng.normal(0, 0.5, latent.shape) - np.arange(FEATURES) / 6
        reads = np.ceil(2000 * np.exp(depth[:, 0] / 2)).astype(int)
        y = trait[:, 0] if self.numeric else 1 * (trait[:, 0] > np.median(trait))
        counts = pd.DataFrame(rng.multinomial(reads, softmax(latent, axis=1)))
        design = Design(
            SAMPLES,
            pd.Series(subject.astype(str), name="subject") if self.visits > 1 else None,
            pd.Series(batch[subject].astype(str), name="run") if self.batches else None,
            pd.DataFrame({"age": age[subject]}) if self.covariate else None,
        )
        classes = None if self.numeric else ["a", "b"]
        return Study(read_counts(counts), trait_of(y, classes), design)


DESIGNS = {
    "plain": Setting(),
    "grouped": Setting(visits=3),
    "batched": Setting(batches=4),
    "covariate": Setting(covariate=True),
    "numeric": Setting(visits=2, batches=4, numeric=True, scheme="leave-one-batch-out"),
}


def findings(design: Setting, seed: int) -> dict[str, float]:
    plan = ValidationPlan(
        design.scheme, repeats=1, baselines=False, permutations=SHUFFLES
    )
    results = cross_validation(design.draw(seed), plan, Options(random_state=seed))
    assessed, p = assess_validation(results), p_value(results.permutations)
    added = added_value(assessed)
    return {f"p ≤ {cut}": float(p <= cut) for cut in (0.05, 0.25, 0.5, 0.75)} | {
        "depth warning": float(any(note.is_warning for note in depth_notes(assessed))),
        "microbiome adds": float(added.added.lower > 0) if added else np.nan,
    }


def cost(folder: Path, names: list[str] | None) -> pd.DataFrame:
    def seconds(study: Study, **plan: int) -> float:
        start = time.process_time()
        cross_validation(study, ValidationPlan(baselines=False, **plan), Options())
        return time.process_time() - start

    rows = {}
    for real in load_studies(folder):
        if not names or real.name in names:
            study = real.part(np.arange(len(real.y)))
            seconds(study, repeats=1)  # loads the compiled code
            alone = seconds(study)
            ratio = seconds(study, permutations=99) / alone
            rows[real.name] = {"alone, s": alone, "with 99 shuffles, ×": ratio}
    return pd.DataFrame(rows).T


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--studies", type=int, default=200, help="for each design")
    arguments.add_argument("--cost", type=Path, help="the folder of studies")
    arguments.add_argument("--only", nargs="+", help="names of designs, or of studies")
    options = arguments.parse_args()
    with contextlib.redirect_stderr(io.StringIO()):  # thousands of progress bars
        if options.cost:
            return show("CPU time", cost(options.cost, options.only), 1)
        shares = {
            name: pd.DataFrame(
                findings(DESIGNS[name], seed) for seed in range(options.studies)
            ).mean()
            for name in options.only or DESIGNS
        }
    return show("Share of null studies", pd.DataFrame(shares).T)


if __name__ == "__main__":
    main()
