"""The features report's headline, tables and downloads, rebuilt from the effects."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from features_page import noise, report
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.effects.results import ABUNDANCE, CURVE, JOINT, SHARE
from q2_pamir.reports.common.style import BLUE, VERMILION

pytestmark = pytest.mark.filterwarnings("ignore::q2_pamir.PAMIRWarning")

Q = "joint-q-value"
LEVEL = np.arange(60) % 3
TRAITS = {
    "two": np.where(LEVEL == 2, "ill", "control"),
    "three": np.array(["a", "b", "c"])[LEVEL],
    "number": LEVEL + np.linspace(0, 0.5, 60),
}


@cache
def fitted(kind):
    """Of 50 features, 14 move by unlike amounts. So does the sum of 20 rare ones."""
    counts = noise(p=50).astype(float)
    counts.iloc[:, 14:] *= 5
    sizes = np.linspace(0.7, 1.25, 14) * (-1) ** np.arange(14)
    counts.iloc[:, :14] = (
        counts.iloc[:, :14] * 2 ** np.outer(LEVEL - 1, sizes)
    ).round()
    for j, sample in enumerate(np.flatnonzero(LEVEL == 2)):
        counts[f"rare{j}"] = 40 * (np.arange(60) == sample)
    estimator = PAMIRRegressor() if kind == "number" else PAMIRClassifier()
    batch = pd.Series(np.arange(60) // 30, name="run")
    estimator.fit(counts, pd.Series(TRAITS[kind], name="trait"), batch=batch)
    return estimator, report(estimator._model)


def stored(kind):
    """Return each feature's stored effects, in its clearest contrast."""
    wide = fitted(kind)[0].effects_.iloc[:-1]
    if kind != "three":
        return wide
    names = ["log2-fold-change", "lower", "upper", "q-value", Q]
    long = pd.concat(
        pd.DataFrame({name: wide[f"{name}-{c}"] for name in names} | {"class": c})
        for c in "abc"
    )
    long["p"] = fitted(kind)[0]._model.effects.get(JOINT, "p")[:-1].T.ravel()
    return long.sort_values("p").groupby(level=0).head(1)


@pytest.mark.parametrize("kind", TRAITS)
def test_the_headline_counts_and_names_the_significant(kind):
    effects, page = stored(kind), fitted(kind)[1]
    significant = effects[effects[Q] < 0.05]
    assert page["lead"].startswith(f"{len(significant)} of 50 features")
    assert f"held for {len(significant)} features" in page["folded text"]
    rows = (page["features"].filter(like=Q) < 0.05).any(axis=1)
    assert rows.sum() == len(significant) and "pooled" not in page["lead"]
    assert effects[Q].idxmin() in re.findall(r"f\d+", page["lead"])
    sides = re.findall(
        r"(Higher|Rising|Lower|Falling)[^:]*: (.*?) and (\d+) more", page["lead"]
    )
    assert len(sides) == (0 if kind == "three" else 2)
    for way, names, more in sides:
        up = way in ("Higher", "Rising")
        own = significant[(significant["log2-fold-change"] > 0) == up]
        assert list(own[Q][names.split(", ")]) == list(own[Q].nsmallest(3))
        assert int(more) == len(own) - 3


@pytest.mark.parametrize("kind", TRAITS)
def test_the_strongest_evidence_leads(kind):
    effects, page = stored(kind), fitted(kind)[1]
    shown = page["leading"].set_index("Feature")
    leaders = effects.loc[shown.index]
    assert list(leaders[Q]) == list(effects[Q].nsmallest(12))
    printed = shown["log2 fold change"].str.findall(r"-?\d+\.\d+").tolist()
    sizes = leaders[["log2-fold-change", "lower", "upper"]].to_numpy()
    assert np.array(printed, float) == pytest.approx(sizes, abs=0.006)
    if kind == "three":
        assert list(shown["Class"]) == list(leaders["class"])

    # The first are named on the volcano, and no name hides a dot or another name.
    figure = page["volcano"]
    (axes,), renderer = figure.axes, FigureCanvasAgg(figure).get_renderer()
    assert {text.get_text() for text in axes.texts} >= set(shown.index[:8])
    dots = np.c_[effects["log2-fold-change"], -np.log10(effects[Q])]
    boxes = [text.get_window_extent(renderer) for text in axes.texts]
    for box in boxes:
        assert not box.count_contains(axes.transData.transform(dots))
        assert box.count_overlaps(boxes) == 1


@pytest.mark.parametrize("kind", TRAITS)
def test_downloads_hold_the_stored_numbers(kind):
    (estimator, page), effects = fitted(kind), stored(kind)
    for name, rows in (
        ("volcano", 50),
        ("leading", 12),
        ("effects", 12),
        ("batch-agreement", 12),
    ):
        saved = page[f"{name}.tsv"].set_index("feature ID")
        assert len(saved) == rows and list(saved["name"]) == list(saved.index)
        for column in saved.filter(["log2-fold-change", "q-value", Q]):
            expected = effects[column][saved.index].to_numpy()
            assert saved[column].to_numpy() == pytest.approx(expected, rel=1e-3, abs=0)

    wide, fit = estimator.effects_, estimator._model.fit
    saved, shown = (
        page[n].set_index("feature ID") for n in ("features.tsv", "features")
    )
    np.testing.assert_allclose(saved.loc[wide.index, wide.columns], wide)
    closed = wide.drop(index=wide.index[-1])
    numbers = shown.loc[closed.index, closed.columns].astype(float)
    np.testing.assert_allclose(numbers, closed, rtol=1e-3)
    for k, gamma in enumerate(fit.parameters.loadings.T, 1):
        gamma = pd.Series(gamma, estimator.modelled_features_)
        np.testing.assert_allclose(saved[f"gamma-{k}"][gamma.index], gamma)
        drawn = page[f"loadings-{k}.tsv"].set_index("feature ID")[f"gamma-{k}"]
        clearest = (gamma.abs() / fit.loading_margins[:, k - 1]).nlargest(20).index
        assert drawn.to_dict() == pytest.approx(gamma[clearest].to_dict())


def test_a_significant_row_of_pooled_features_is_mentioned():
    estimator = fitted("two")[0]
    effects = replace(estimator._model.effects, lead=ABUNDANCE)
    lead = report(replace(estimator._model, effects=effects))["lead"]
    *real, pooled = estimator.effects_["q-value"] < 0.05
    assert pooled and lead.startswith(f"{sum(real)} of 50 features")
    assert "pooled rare features is significant, but not counted" in lead


def with_curves(rows, **changes):
    """Report on the numeric model, as if the features in `rows` were curved."""
    model = fitted("number")[0]._model
    q = model.effects.q.copy()
    (column,) = (k for k, test in enumerate(model.effects.tests) if test.scale == CURVE)
    q[:, column] = np.where(np.isin(np.arange(len(q)), rows), 1e-9, 1)
    return report(replace(model, effects=replace(model.effects, q=q, **changes)))


def test_a_curve_takes_no_place_from_a_significant_feature():
    effects = stored("number")
    flat = int(effects[Q].argmax())
    page = with_curves([flat, 12, 13])
    assert f"f{flat}" not in set(page["leading"]["Feature"])
    assert "not straight for 3 features" in page["lead"]
    colours = map(to_hex, page["curves"].artists[-1].get_colors())
    drawn = dict(zip(page["curves.tsv"]["name"].unique(), colours, strict=True))
    assert drawn == {
        "f12": VERMILION.lower(),
        "f13": BLUE.lower(),
        f"f{flat}": "#000000",
    }


def test_curves_have_no_colour_beside_changes_in_share():
    page = with_curves([12, 13], lead=SHARE)
    assert set(map(to_hex, page["curves"].artists[-1].get_colors())) == {"#000000"}
    assert "These are not shares" in page["caption"]


def test_a_profile_is_shown_without_reads():
    counts = noise().mask(np.outer(LEVEL == 2, np.arange(20) == 0), 0)
    lineages = {f"f{j}": f"k__Bacteria; p__P{j % 2}; g__G{j}" for j in range(20)}
    estimator = PAMIRClassifier(rank="genus", ignore_checks=["mixed-table"]).fit(
        counts.div(counts.sum(axis=1), axis=0).rename(columns=lineages),
        TRAITS["two"],
        groups=np.arange(60) // 3,
    )
    page = report(estimator._model, lineages)
    assert "taxonomy" not in page["warning"]
    assert {"group-lines", "abundance", "vanish-or-appear"} <= set(page)
    words = [str(part) for part in page.values() if isinstance(part, str)]
    for part in page.values():
        if isinstance(part, pd.DataFrame):
            words.append(part.to_csv())
        elif hasattr(part, "findobj"):
            words += [
                t.get_text() for t in part.findobj(lambda a: hasattr(a, "get_text"))
            ]
    assert not re.findall(
        r".{0,30}(?:\breads\b(?! as)|a read\b|of the counts).{0,30}", " ".join(words)
    )
    assert "relative abundances of 20 features, summed to" in page["folded text"]
    record = page["fit"].set_index("Item")["Value"]
    assert "genus" in record["Rank"] and record["Ignored checks"] == "mixed-table"
