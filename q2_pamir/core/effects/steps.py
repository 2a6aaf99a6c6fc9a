"""The last step of a fit: effects, and a Γ that agrees with them.

Prediction never shows the trait to EM, which pulls its Γ towards zero. So:

1. `fit_jointly` runs Monte Carlo EM with the trait, for Σ, the samples' levels
   and a first estimate.
2. `Regression.solve` finishes each feature's estimate.
3. `measure_changes` takes them against the typical feature, and tests them.
4. `with_loadings` expresses them as Γβ.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arithmetic.arrays import Array
from ..arithmetic.workers import Workers
from ..basis import Trait
from ..structures import NO_LIMIT, Design, Effects, Fit, Settings
from .abundance import summarise_abundance
from .curves import fit_curves
from .depth import shares_to_keep, thin_to
from .fold_changes import measure_changes
from .layout import MOST_WIDENING, Layout, trait_terms
from .loadings import with_loadings
from .regression import Estimates, Regression
from .samples import Selection, select_samples
from .trait_model import Joint, fit_jointly

_LEAST_GROUPS = 4


@dataclass(frozen=True)
class _Study:
    """The selected samples, after Monte Carlo EM."""

    selection: Selection
    y: Array
    basis: Array
    kept: float  # the least share of a sample's reads that thinning left
    joint: Joint
    regression: Regression  # on the whole basis


def add_effects(
    fit: Fit,
    counts: Array,
    trait: Trait,
    design: Design,
    settings: Settings,
    workers: Workers,
    features: Array | None,
) -> Fit:
    """Re-estimate the Γ, β and Σ of `fit`, and give it effects and abundances.

    `counts` has the fit's columns, and `trait` the basis that it chose. `features`
    says which each column is, as `Effects.features` does. Without it only Γ, β and
    Σ change, and `estimate_effects` can be given other columns.
    """
    weights = fit.parameters.weights
    study, found = _run_em(counts, trait, design, weights, settings, workers), None
    if features is not None:
        effects, found = _estimate_effects(study, trait.categorical, features, workers)
        abundance = summarise_abundance(counts, trait.y, trait.categorical, workers)
        fit = replace(fit, effects=effects, abundance=abundance)
    if settings.covariance == "full":  # whose own EM saw the trait
        return fit

    regression, (r, d) = study.regression, fit.parameters.beta.T.shape
    profiles = np.eye(r)
    straight = trait.kind in ("polynomial", "spline") and r == 1
    straight &= len(study.y) == len(counts)  # or else the line has another unit
    if found is None or not (straight or (trait.categorical and d == r)):
        del found
        profiles = np.linalg.qr(study.joint.effects @ weights)[0].T
        terms = trait_terms(study.basis @ profiles.T, regression.layout)
        regression = replace(regression, terms=terms)
        found = regression.solve((profiles @ study.joint.effects).T, workers)
    return with_loadings(fit, study.joint.noise, regression, found, profiles, workers)


def estimate_effects(
    counts: Array,
    trait: Trait,
    design: Design,
    settings: Settings,
    workers: Workers,
    features: Array,
) -> Effects:
    """Return the effects of any columns, with no fit."""
    study = _run_em(counts, trait, design, None, settings, workers)
    return _estimate_effects(study, trait.categorical, features, workers)[0]


def _run_em(
    counts: Array,
    trait: Trait,
    design: Design,
    weights: Array | None,
    settings: Settings,
    workers: Workers,
) -> _Study:
    selection = select_samples(trait, design)
    order = selection.rows
    layout = Layout(
        Design(
            np.unique(design.groups[order], return_inverse=True)[1],
            np.unique(design.batches[order], return_inverse=True)[1],
            design.covariates[order],
        )
    )
    counts, basis = counts[order], trait.basis[order]
    reads = counts.sum(axis=1, dtype=float)
    kept = shares_to_keep(reads, basis, layout)
    if kept.min() < 1:
        thin_to(counts, reads * kept, settings.seed, workers)
    terms = trait_terms(basis, layout)
    joint = fit_jointly(counts, terms, weights, layout, settings, workers)
    regression = Regression(
        np.ascontiguousarray(counts.T),
        joint.levels,
        joint.trust,
        layout,
        terms,
        min(1 + joint.size, MOST_WIDENING),
    )
    return _Study(selection, trait.y[order], basis, kept.min(), joint, regression)


def _estimate_effects(
    study: _Study, categorical: bool, features: Array, workers: Workers
) -> tuple[Effects, Estimates]:
    y, regression, start = study.y, study.regression, study.joint.effects.T
    groups = regression.layout.design.groups
    if categorical:
        places = study.basis[np.unique(y, return_index=True)[1]]
        directions = places - places.mean(axis=0)
        spanned = np.array([len(set(groups[y == k])) for k in range(len(places))])
        if len(places) == 2:
            directions, spanned = places[1:] - places[:1], spanned.min(keepdims=True)
    else:
        line = ((y - y.mean()) / y.std())[:, None]
        regression = replace(regression, terms=trait_terms(line, regression.layout))
        start, directions = start @ study.basis.T @ line / len(y), np.ones((1, 1))
        spanned = np.array([groups.max() + 1])
    found = regression.solve(start, workers)
    changes = measure_changes(regression, found, directions, workers)

    p = len(features)
    points, curves, bends = np.empty(0), np.empty((p, 0)), np.ones(p)
    if not categorical:
        points, curves, bends = fit_curves(y, regression, found, changes, workers)
    # So few groups show nothing of how groups vary.
    sound = (spanned > 1) & (groups.max() + 1 >= _LEAST_GROUPS) & (changes.freedom > 0)
    sound &= study.selection.adjusted
    lower, upper = changes.lower / np.log(2), changes.upper / np.log(2)
    if categorical or len(np.unique(y)) == 2:
        lower, upper = _open_ends(lower, upper, regression.counts, y)
    effects = Effects(
        features=features.astype(float),
        changes=changes.estimates / np.log(2),
        lower=lower,
        upper=upper,
        q_values=np.where(sound, changes.q_values, 1),
        freedom=changes.freedom * sound,
        kept=np.array([study.kept]),
        left_out=np.array([study.selection.incomplete, study.selection.far], float),
        unit=np.array([y.std()]),
        points=points,
        curves=curves / np.log(2),
        bend_q_values=bends if sound.all() else np.ones(p),
    )
    return effects, found


def _open_ends(
    lower: Array, upper: Array, counts: Array, y: Array
) -> tuple[Array, Array]:
    """Drop the limits that only the prior sets, where a class has no read at all."""
    members = y[:, None] == np.unique(y)
    empty = counts @ members.astype(np.float32) == 0
    others = empty.sum(axis=1, keepdims=True) > empty
    shown = slice(-lower.shape[1], None)
    return (
        np.where(empty[:, shown], np.minimum(lower, -NO_LIMIT), lower),
        np.where(others[:, shown], np.maximum(upper, NO_LIMIT), upper),
    )
