"""A study's groups, batches and covariates, in the core's terms."""

import numpy as np
import pandas as pd

from ..core.structures import Design
from ..inputs.metadata.covariates import CovariateCoding, code, learn_codings
from ..inputs.metadata.nonlinear import with_hinges
from ..inputs.studies.study import Study
from .folds import group_codes


def describe_design(
    study: Study, by_trait: bool = True
) -> tuple[Design, list[str], list[CovariateCoding], list[str]]:
    """Return the design, its batches' names, its covariates' codings, and notes.

    Only if `by_trait` may the trait show that a covariate's effect is not linear.
    """
    n, frame = len(study.y), study.covariates
    frame = pd.DataFrame(index=range(n)) if frame is None else frame
    codings, notes = learn_codings(frame)
    groups = group_codes(study.groups, n)
    if by_trait:
        categorical = study.classes is not None
        codings = with_hinges(codings, frame, study.y, categorical, groups.max() + 1)
    design = Design(
        groups,
        np.zeros(n, int) if study.batch is None else group_codes(study.batch, n),
        np.nan_to_num(code(frame, codings)),
        study.batch is not None,
    )
    batches = [] if study.batch is None else list(dict.fromkeys(study.batch))
    return design, batches, codings, notes
