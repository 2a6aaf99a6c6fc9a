"""What it costs to take each heuristic out of the predictor, one at a time.

Changes are means over studies, in thousandths, with their standard errors.
"""

import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import pandas as pd
import trials as running
from common import parser, show
from conditions import CONDITIONS, Trial, trials
from heuristics import REMOVALS, Removal, removed
from reliability import differences, scores

from q2_pamir.estimators import base
from q2_pamir.model.record import Model
from q2_pamir.model.training import lay_out, learn
from q2_pamir.numerics.workers import Workers
from q2_pamir.predictor import abundances
from q2_pamir.predictor.training_set import TermSource
from q2_pamir.study.options import Options
from q2_pamir.study.study import Study


class SharedSteps:
    """One trial's slow steps, kept for the removals that do not touch them."""

    def __init__(self, trial: Trial) -> None:
        self.trial = trial
        with mock.patch.object(base, "train", self._train):
            self.estimator = running.fit(trial)

    def _train(self, study: Study, options: Options, *_: Any) -> Model:
        self.study = replace(study, trait=study.trait.observed())
        self.options, self.layout = options, lay_out(self.study, options, Workers())
        self.source = TermSource(self.layout.training)
        return self._learn(Removal([], ()))

    def _learn(self, removal: Removal) -> Model:
        anew = any(patch.owner is abundances for patch in removal.patches)
        return learn(
            self.study,
            self.layout,
            self.options,
            effects=False,
            thinning=removal.thinning,
            source=None if anew else self.source,
        )

    def predict(self, removal: Removal) -> list[dict[str, Any]]:
        with removed(removal.patches):
            model = replace(self._learn(removal), named=False)
            self.estimator._adopt(model, getattr(self.estimator, "classes_", None))
            return running.predict(self.trial, self.estimator, removal.thinning)


def costs(
    folder: Path, condition: str, repeats: int, removals: dict[str, Removal]
) -> pd.DataFrame:
    """Return how each removal changes the scores in one condition."""
    without, whole = defaultdict(list), defaultdict(list)
    for trial in trials(folder, condition, repeats):
        kinds = None, trial.table.categorical
        own = {name: one for name, one in removals.items() if one.categorical in kinds}
        if not own:
            continue
        shared = SharedSteps(trial)
        plain = {
            thinning: shared.predict(Removal([], (), thinning))
            for thinning in {one.thinning for one in own.values()}
        }
        for name, removal in own.items():
            without[name] += shared.predict(removal)
            whole[name] += plain[removal.thinning]

    def cells(name: str) -> pd.DataFrame:
        means, errors = differences(scores(without[name]), scores(whole[name]))
        means = (1000 * means).apply(lambda x: x.map("{:+.1f} ± ".format, "ignore"))
        return means + (1000 * errors).round(1).astype(str)

    table = pd.concat({name: cells(name) for name in without})
    return table.drop(columns="clipped", errors="ignore").fillna("")


def main() -> None:
    arguments = parser(__doc__, "the folder of studies")
    arguments.add_argument("--only", nargs="+", default=[""], help="parts of names")
    arguments.add_argument("--conditions", nargs="+", default=CONDITIONS)
    arguments.add_argument("--repeats", type=int, choices=(1, 2, 3), default=1)
    given = arguments.parse_args()
    warnings.simplefilter("ignore")
    for condition in given.conditions:
        chosen = {
            name: removal
            for name, removal in REMOVALS.items()
            if condition in removal.conditions and any(x in name for x in given.only)
        }
        if chosen:
            show(condition, costs(given.folder, condition, given.repeats, chosen))


if __name__ == "__main__":
    main()
