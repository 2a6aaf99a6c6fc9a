"""Whether a cutoff from the accuracy report keeps its promise on new samples.

For each of a study's own folds, the rest is cross-validated as `fit` would do it. The
report's cutoffs are then applied to a model of that rest, on the fold. The plain way
takes the same quantile of the model's probabilities for its own training samples.
"""

import contextlib
import io

import numpy as np
import pandas as pd
from common import RealStudy, load_studies, parser, show

from q2_pamir.model.predicting import prediction_table
from q2_pamir.model.training import train
from q2_pamir.schema import PROBABILITY
from q2_pamir.study.assembly import NewSamples
from q2_pamir.study.design import Design
from q2_pamir.study.options import Options
from q2_pamir.study.study import Study
from q2_pamir.study.tables.counts import read_counts
from q2_pamir.study.trait import trait_of
from q2_pamir.validation.assessment import assess_validation
from q2_pamir.validation.probabilities import choose_cutoffs
from q2_pamir.validation.running import ValidationPlan, cross_validation


def held_out_calls(real: RealStudy, repeats: int) -> pd.DataFrame:
    """Return, for each cutoff and held-out sample that it aims at, if it was right."""
    parts, plan = [], ValidationPlan(baselines=False)
    table = read_counts(real.counts, sample_ids=real.metadata.index)
    groups = None if real.groups is None else pd.Series(real.groups, name="subject")
    study = Study(table, trait_of(real.y, real.classes), Design(len(real.y), groups))
    for _, tested in real.splits(repeats):
        rest, test = (study.take(np.flatnonzero(rows)) for rows in (~tested, tested))
        with contextlib.redirect_stderr(io.StringIO()):
            results = cross_validation(rest, plan, Options())
        model, positive = train(rest, Options(), 1, effects=False), results.positive
        own, new = (
            prediction_table(model, NewSamples.of(part))[PROBABILITY + positive]
            for part in (rest, test)
        )
        for cutoff in choose_cutoffs(assess_validation(results)):
            if np.isnan(cutoff.probability):  # too few samples for this level
                continue
            of_cases = cutoff.aim == "sensitivity"
            seen = own[(rest.trait.labels() == positive) == of_cases]
            aimed = new[(test.trait.labels() == positive) == of_cases]
            plain = seen.quantile(1 - cutoff.level if of_cases else cutoff.level)
            right = {
                "report": (aimed >= cutoff.probability) == of_cases,
                "plain": (aimed >= plain) == of_cases,
            }
            parts.append(pd.DataFrame(right).assign(aim=cutoff.aim, level=cutoff.level))
    return pd.concat(parts)


def main() -> None:
    arguments = parser(__doc__, "the folder of studies")
    arguments.add_argument("--repeats", type=int, default=3, help="of five folds")
    options = arguments.parse_args()
    rates = pd.concat(
        {
            real.name: held_out_calls(real, options.repeats)
            .groupby(["aim", "level"])
            .mean()
            for real in load_studies(options.folder)
            if real.classes and len(real.classes) == 2
        },
        names=["study"],
    )
    at_90 = rates.xs(("specificity", 0.9), level=["aim", "level"])
    show("Specificity at the cutoff for 90%", at_90)
    by_aim = rates.groupby(["aim", "level"])
    show("Mean over studies", by_aim.mean().assign(studies=by_aim.size()))


if __name__ == "__main__":
    main()
