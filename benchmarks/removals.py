"""What it costs to take each heuristic out of the predictor, one at a time.

A removal is an edit to the source of a function, made only for this run. Changes are
means over studies, in thousandths, with their standard errors.
"""

import contextlib
import hashlib
import inspect
import pickle
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any

import pandas as pd
import trials as running
from common import parser, show
from conditions import CONDITIONS, Trial, trials
from heuristics import REMOVALS, Removal
from reliability import differences, scores

from q2_pamir.estimators import base
from q2_pamir.model.training import learn, prepare
from q2_pamir.numerics.workers import Workers
from q2_pamir.predictor import weights as averaging


@contextlib.contextmanager
def edited(edits: list[tuple[str, str, str]]) -> Iterator[None]:
    """In each function, named as `module:name` within the core, replace some text."""
    originals, sources = {}, {}
    for place, old, new in edits:
        module, name = place.split(":")
        function = attrgetter(name)(import_module(f"q2_pamir.core.{module}"))
        function = getattr(function, "func", function)  # of a cached property
        originals[function] = function.__code__
        source = sources.get(function) or textwrap.dedent(inspect.getsource(function))
        assert old in source, f"{place} no longer has {old!r}"
        sources[function] = source.replace(old, new)
    for function, source in sources.items():
        made: dict[str, Any] = {}
        exec(source[source.index("def ") :], function.__globals__, made)
        function.__code__ = made[function.__name__].__code__
    try:
        yield
    finally:
        for function, code in originals.items():
            function.__code__ = code


@dataclass
class SharedSteps:
    """One trial's slow steps, kept for the removals that do not touch them."""

    trial: Trial
    solve: Callable[..., Any]

    def __post_init__(self) -> None:
        self.paths: dict[bytes, Any] = {}
        averaging.weight_paths, base.train = self.solve, self.prepare
        self.estimator = running.fit(self.trial)

    def prepare(self, study: Any, options: Any, *_: Any) -> Any:
        self.prepared, self.options = prepare(study, options, Workers()), options
        return self.learn(Removal([], ()))

    def learn(self, removal: Removal) -> Any:
        def remembered(terms: Any, *given: Any) -> Any:
            key = hashlib.sha1(pickle.dumps((terms[:2], given[:-1]))).digest()
            if key not in self.paths:
                self.paths[key] = self.solve(terms, *given)
            return self.paths[key]

        prepared, places = self.prepared, " ".join(edit[0] for edit in removal.edits)
        if "unsupervised" in places:
            prepared = replace(prepared, training=replace(prepared.training))
        averaging.weight_paths = self.solve if "ridge" in places else remembered
        return learn(prepared, prepared.study.y, self.options, False, removal.thinning)

    def predict(self, removal: Removal) -> list[dict[str, Any]]:
        with edited(removal.edits):
            model = replace(self.learn(removal), named=False)
            self.estimator._adopt(model, getattr(self.estimator, "classes_", None))
            return running.predict(self.trial, self.estimator, removal.thinning)


def costs(
    folder: Path, condition: str, repeats: int, removals: dict[str, Removal]
) -> pd.DataFrame:
    """Return how each removal changes the scores in one condition."""
    solve, without, whole = averaging.weight_paths, defaultdict(list), defaultdict(list)
    for trial in trials(folder, condition, repeats):
        kinds = None, trial.table.categorical
        own = {name: one for name, one in removals.items() if one.categorical in kinds}
        if not own:
            continue
        shared = SharedSteps(trial, solve)
        plain = {
            thinning: shared.predict(Removal([], (), thinning))
            for thinning in {one.thinning for one in own.values()}
        }
        for name, removal in own.items():
            without[name] += shared.predict(removal)
            whole[name] += plain[removal.thinning]
    averaging.weight_paths = solve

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
