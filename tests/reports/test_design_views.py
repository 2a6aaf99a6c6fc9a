"""What the features report shows of cohorts, subjects, references and taxa."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import qiime2
from features_page import noise, report
from helpers import ROOT
from matplotlib.text import Text

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.model.effects import effects_table
from q2_pamir.model.record import Model
from q2_pamir.reports.features.data_views import phylum_and_family
from q2_pamir.reports.features.loadings import loadings_page

pytestmark = pytest.mark.filterwarnings("ignore::q2_pamir.PAMIRWarning")

ILL = np.arange(60) % 2 == 1
STATE = pd.Series(np.where(ILL, "ill", "healthy"), name="state")
SUBJECT = pd.Series(np.arange(60) // 2, name="subject")


def planted(**factors):
    """Return noise in which each named feature is multiplied in the ill."""
    counts = noise()
    for name, factor in factors.items():
        counts[name] = (counts[name] * np.where(ILL, factor, 1)).round()
    return counts


def written(figure):
    return {text.get_text() for text in figure.findobj(Text)}


def test_the_page_opens_with_its_answer_and_one_figure():
    run = pd.Series(np.arange(60) // 30, name="run")
    model = PAMIRClassifier().fit(planted(f0=8, f1=0.2), STATE, batch=run)._model
    page = report(model)
    assert page["order"][:2] == ["lead", "volcano"]
    assert "only 2 batches" in page["notes"]
    assert {"f0", "f1"} == written(page["volcano"]) & set(noise())
    dots = page["volcano.tsv"].set_index("feature ID")["log2-fold-change"]
    stored = effects_table(model)["log2-fold-change"]
    assert dots.to_dict() == pytest.approx(stored.to_dict(), rel=1e-3)

    assert page["contrast"] == "ill against healthy, relative to the typical feature"
    downloads = [page[name] for name in page if name.endswith(".tsv")]
    assert {c for table in downloads for c in table["contrast"]} == {page["contrast"]}


def test_an_effect_in_one_cohort_is_flagged():
    counts, ill = noise(180), np.arange(180) % 2 == 1
    cohort = pd.Series(np.repeat(["north", "south", "west"], 60), name="cohort")
    counts.loc[ill, "f0"] *= 4
    counts.loc[ill & (cohort == "west"), "f1"] *= 16
    y = np.where(ill, "ill", "well")
    page = report(PAMIRClassifier().fit(counts, y, batch=cohort)._model)
    assert "f1 on west" in page["warning"] and "f0" not in page["warning"]
    summary = page["batch-agreement.tsv"].set_index("name")
    assert summary["I2"]["f1"] > 0.9 and summary["heterogeneity p-value"]["f0"] > 0.05
    rests = page["batch-agreement"].set_index("Feature")["Rests on"]
    assert (rests["f0"], rests["f1"]) == ("no single batch", "west")
    own = page["batch-effects.tsv"].set_index(["name", "batch"])["log2-fold-change"]
    assert list(own["f0"]) == pytest.approx([2, 2, 2], abs=0.4)
    assert list(own["f1"]) == pytest.approx([0, 0, 4], abs=0.4)


def test_pairs_get_a_line_each():
    counts = planted(f0=30)
    page = report(PAMIRClassifier().fit(counts, STATE, groups=SUBJECT)._model)
    assert "within each “subject”" in page["contrast"]
    assert "each is its own control" in page["text"]
    assert "f0\n30 up, 0 down" in written(page["group-lines"])
    lines = page["group-lines.tsv"].query("name == 'f0' and trait == 'ill'")
    shares = np.log10(counts["f0"] / counts.sum(axis=1))[ILL]
    assert sorted(lines["mean log10 share"]) == pytest.approx(sorted(shares), abs=0.01)


def test_groups_of_one_class_are_compared_whole():
    cage = pd.Series(np.arange(60) % 12, name="cage")
    page = report(PAMIRClassifier().fit(planted(f0=8), STATE, groups=cage)._model)
    assert "It compares whole groups of “cage”" in page["text"]
    assert "within" not in page["contrast"] and "group-lines" not in page


def test_a_few_subjects_with_both_classes_are_told_of_batch():
    subject = pd.Series(np.arange(60) // 15, name="subject")
    model = PAMIRClassifier().fit(planted(f0=8), STATE, groups=subject)._model
    (advice,) = (note for note in model.notes if note.code == "few-groups")
    page = report(model)
    assert advice in page["text"] and "60 samples from 4 groups" in page["text"]


def test_a_leader_is_found_more_often_or_more_abundant_where_found():
    counts, sample = noise(), np.arange(60)
    counts["f0"] *= np.where(ILL, sample % 10 != 1, sample % 10 < 2)
    counts["f1"] = counts["f1"] * (sample % 4 < 2) // np.where(ILL, 8, 1)
    estimator = PAMIRClassifier().fit(counts, STATE)
    page, stored = report(estimator._model), estimator.effects_
    shown = page["leading"].set_index("Feature")
    ways = shown["How it differs"]
    assert (
        ways["f0"]
        == f"found more often ({100 * stored['presence-difference']['f0']:+.0f} points)"
    )
    fall = stored["carriers-log2-fold-change"]["f1"]
    assert ways["f1"] == f"less abundant where found (log2 {fall:.1f})"
    assert fall == pytest.approx(-3, abs=0.5)
    assert "Higher in ill: f0. Lower in ill: f1." in page["lead"]
    assert list(shown.filter(like="q-value")) == ["joint-q-value"]
    assert "by the column joint-q-value" in page["text"]


def test_a_slope_that_is_reversed_across_subjects():
    counts, subject = noise(), np.arange(60) // 4
    usual, visit = (subject - 7) / 4, np.tile([-1, -0.3, 0.3, 1], 15)
    counts["f0"] = (counts["f0"] * 2.0 ** (2 * visit - usual)).round()
    weight, groups = pd.Series(usual + visit, name="weight"), pd.Series(subject)
    page = report(PAMIRRegressor().fit(counts, weight, groups=groups)._model)
    assert "disagrees" in page["warning"] and "Rising with weight: f0" in page["lead"]
    row = page["leading"].set_index("Feature").loc["f0"]
    within, between = row["log2 fold change"], row["Between groups"]
    assert float(within.split()[0]) > 0 > float(between.split()[0])
    assert "curves" not in page


def wiped_out():
    """Most features fall, by unlike amounts; f0 to f4 vanish, and f17 to f19 hold."""
    factors = np.r_[np.zeros(5), np.geomspace(0.01, 0.3, 12)]
    return planted(**{f"f{j}": factor for j, factor in enumerate(factors)})


def test_a_one_sided_change_leads_with_shares():
    page = report(PAMIRClassifier().fit(wiped_out(), STATE)._model)
    assert "differ in share of the reads" in page["lead"]
    assert "5 features vanish" in page["lead"] and "move together" in page["warning"]
    assert "share-log2-fold-change" in page["volcano.tsv"]
    assert "Against the typical feature" in page["leading"]
    gone = page["vanish-or-appear"].set_index("name")
    assert set(gone.index) == {f"f{j}" for j in range(5)}
    prevalences = gone[["prevalence in “healthy”", "prevalence in “ill”"]]
    assert (prevalences == [1, 0]).all(axis=None)


@pytest.mark.parametrize("by_load", [False, True])
def test_a_reference_is_named_and_leads(by_load):
    counts = wiped_out()
    if by_load:
        load = counts.sum(axis=1).rename("copies")
        estimator = PAMIRClassifier().fit(counts, STATE, total_load=load)
    else:
        steady = ["f18", "f19"]
        estimator = PAMIRClassifier(reference_features=steady).fit(counts, STATE)
    page = report(estimator._model)
    against = "absolute amount, by “copies”" if by_load else "the reference features"
    assert against in page["contrast"] and against in page["text"]
    assert "Higher" not in page["lead"] and "typical" not in page["warning"]


def test_a_reference_class_and_any_difference():
    counts, y = noise(), np.repeat(["a", "b", "c"], 20)
    counts.loc[y == "a", "f3"] *= 8
    counts.loc[y == "c", "f3"] = 0
    counts.loc[y == "c", "f4"] *= 8
    page = report(PAMIRClassifier(reference_class="b").fit(counts, y)._model)
    assert page["contrast"].startswith("each class against b")
    assert "2 of 20 features differ from “b”" in page["lead"]
    assert "among the classes finds 2" in page["notes"]
    assert page["features"]["any-q-value"][0] < 1e-4
    gone = page["vanish-or-appear"]
    assert gone[["name", "class"]].values.tolist() == [["f3", "c"]]


def test_effects_are_counted_by_family_and_phylum():
    lineages = {f"f{j}": f"k__Bacteria; p__P{j // 10}; f__F{j // 5}" for j in range(20)}
    model = PAMIRClassifier().fit(planted(f0=8, f1=8, f6=0.1), STATE)._model
    taxa = report(model, lineages)["taxa.tsv"].set_index(["phylum", "family"])
    counts = taxa[["lower", "higher", "features"]].apply(list, axis=1)
    assert counts["P0", "(all)"] == [1, 2, 10] and counts["P0", "F0"] == [0, 2, 5]
    assert counts["P1", "(all)"] == [0, 0, 10]
    assert "taxa" not in report(model)


@pytest.mark.parametrize(
    "lineage",
    [
        "d__Bacteria; p__Firmicutes; c__Bacilli; o__; f__Bacillaceae; g__Bacillus",
        "D_0__Bacteria;D_1__Firmicutes;D_2__Bacilli;D_3__Bacillales;D_4__Bacillaceae",
        "Bacteria;Firmicutes;Bacilli;Bacillales;Bacillaceae;Bacillus",
    ],
)
def test_ranks_are_read_in_each_style(lineage):
    assert phylum_and_family(lineage) == ("Firmicutes", "Bacillaceae")


@pytest.mark.parametrize("positive", ["ill", "healthy"])
def test_the_axis_points_as_the_effects_do(positive):
    model = PAMIRClassifier(positive_class=positive).fit(planted(f0=30), STATE)._model
    page, stored = report(model), model.fit.parameters.loadings[0, 0]
    shown = page["features"].set_index("name").loc["f0"]
    (gamma,) = shown.filter(like="gamma-1")
    assert gamma * shown["log2-fold-change"] > 0
    loadings, weights = page["loadings-1"].axes
    assert loadings.get_title("right") == f"{positive} →"
    drawn = loadings.collections[1].get_offsets()[:, 0]
    assert drawn[np.abs(drawn).argmax()] == pytest.approx(gamma, abs=1e-3)
    download = page["features.tsv"].set_index("name")
    assert download["gamma-1"]["f0"] == pytest.approx(stored)
    assert max(np.abs(weights.get_xlim())) < 1.2 * download["weight-1"].abs().max()


@pytest.mark.parametrize("name", ["classes", "numeric", "adapted"])
def test_a_version_2_model_shows_its_stored_effects(name):
    path = ROOT / f"tests/released/v2/{name}-model.qza"
    model = qiime2.Artifact.load(str(path)).view(Model)
    page, stored = report(model), effects_table(model)
    shown = page["features.tsv"].set_index("feature ID").loc[stored.index, list(stored)]
    assert shown.to_numpy() == pytest.approx(stored.to_numpy())
    assert {"volcano", "effects", "abundance", "loadings-1"} <= set(page)
    assert ("curves" in page) == (name == "numeric")
    assert "In share of the reads" not in page["leading"]


def test_long_courses_are_thinned_but_keep_their_ends():
    day = pd.Series(np.arange(2000) // 5, name="day")
    model = PAMIRRegressor().fit(noise(2000, 4), day, groups=np.arange(2000) % 5)._model
    lines = report(model)["group-lines.tsv"].groupby(["name", "group"])["trait"]
    assert set(lines.agg(lambda days: (min(days), max(days), len(days)))) == {
        (0, 399, 201)
    }


def test_names_in_a_design_stay_text(tmp_path):
    run = pd.Series(np.where(SUBJECT < 15, "<i>1</i>", "$\\x$"), name="<i>run</i>")
    groups, y = SUBJECT.rename("<i>who</i>"), np.where(ILL, "</script><i>", "control")
    model = PAMIRClassifier().fit(planted(f0=0), y, groups, run)._model
    lineages = dict.fromkeys(noise(), "k__Bacteria; p__<i>P; f__$\\y$")
    body = loadings_page(tmp_path, model, lineages).write().read_text("utf-8")
    assert "<i>" not in body and "&lt;i&gt;who" in body and "&lt;i&gt;run" in body
    for name, text in ("batch-effects", "$\\x$"), ("taxa", "<i>P"):
        assert text in ElementTree.parse(tmp_path / f"{name}.svg").getroot().itertext()
