"""What the reports say, and that a browser shows them."""

from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd
import pytest
import qiime2
from browsers import start_chromium
from helpers import (
    as_column,
    as_table,
    export,
    fit,
    labelled,
    numeric_model,
    run,
    study,
)

from q2_pamir import PAMIRError
from q2_pamir.model.record import Model
from q2_pamir.paper.simulation import sparse_study
from q2_pamir.reports.common.names import readable_names, short_name

ODD = ["<b>bold</b>", "$x$ and $\\y$", '=1+"é"', "_Crohn's", "</script>{{ 1 }}"]
FIGURES = {
    "classes": {"roc-precision-recall", "confusion", "calibration"},
    "numeric": {"predicted-observed", "intervals"},
}


def make_pages(counts, trait, folder):
    table, column = as_table(counts), as_column(trait)
    outputs = run("fit", table, column, cv=2, repeats=1)
    (predictions,) = run("predict_pamir", table, outputs.model)
    (evaluation,) = run("evaluate_predictions", predictions, column)
    export(outputs.cv_plot, folder / "cv")
    export(outputs.loadings_plot, folder / "loadings")
    export(evaluation, folder / "evaluation")
    return folder


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    made = {}
    for classes in (0, 2, 5):
        counts, y = study(n=60, p=25, classes=classes)
        movers = abs(sparse_study(2, 25, 9, 0).effects).argsort()[-5:]
        counts = counts.rename(
            columns=dict(zip(counts.columns[movers], ODD, strict=True))
        )
        trait = (labelled(y, *ODD) if classes else y).rename("<i>$a$</i>")
        made[classes] = make_pages(counts, trait, tmp_path_factory.mktemp("pages"))
    return made


@pytest.fixture(scope="module")
def browser():
    with start_chromium(logs={"browser": "ALL"}) as chromium:
        yield chromium


def open_in_frame(browser, folder):
    (folder / "frame.html").write_text(
        '<iframe src="index.html" width=1000 height=900>'
    )
    browser.get((folder / "frame.html").as_uri())
    browser.switch_to.frame(0)


@pytest.mark.parametrize("classes", [0, 2, 5])
@pytest.mark.parametrize("page", ["cv", "loadings", "evaluation"])
def test_a_browser_shows_every_figure(pages, browser, classes, page):
    folder = pages[classes] / page
    open_in_frame(browser, folder)
    drawn = browser.execute_script(
        "return [...document.querySelectorAll('figure')]"
        ".filter(f => f.querySelector('img').naturalWidth > 100).map(f => f.id)"
    )
    accuracy = FIGURES["classes" if classes else "numeric"]
    assert (
        set(drawn)
        >= {
            "cv": accuracy | {"errors"},
            "evaluation": accuracy | {"known-fraction"},
            "loadings": {"effects", "abundance", "loadings-1", "samples-1", "em-trace"},
        }[page]
    )
    assert [e for e in browser.get_log("browser") if e["level"] == "SEVERE"] == []
    assert "<i>$a$</i>" in browser.find_element("tag name", "h1").text
    assert not browser.find_elements("css selector", "main b, main i")

    sources = browser.execute_script(
        "return [...document.querySelectorAll('[src], link[rel=stylesheet], main a')]"
        ".map(e => e.getAttribute('src') || e.getAttribute('href'))"
    )
    assert all((folder / source).stat().st_size for source in sources)
    for name in drawn:
        assert {f"{name}.{kind}" for kind in ("svg", "pdf", "tsv")} <= set(sources)


def test_the_feature_table_searches_sorts_and_pages(pages, browser):
    def column(number):
        cells = f"#features tbody td:nth-child({number})"
        return [cell.text for cell in browser.find_elements("css selector", cells)]

    open_in_frame(browser, pages[2] / "loadings")
    browser.find_elements("css selector", "#features th")[1].click()
    values = column(2)
    browser.find_element("css selector", "[data-step='1']").click()
    values = [float(value) for value in values + column(2) if value]
    assert len(values) == 20 and values == sorted(values)
    browser.find_element("css selector", "#features input").send_keys("<B>")
    assert column(1) == ["<b>bold</b>"]


def test_names_stay_text_in_figures_and_downloads(pages):
    for figure in ("cv/confusion", "cv/roc-precision-recall", "loadings/samples-1"):
        texts = ElementTree.parse(pages[5] / f"{figure}.svg").getroot().itertext()
        assert set(ODD) <= set(texts)
    escaped = 0
    for path in pages[5].glob("*/*.tsv"):
        cells = pd.read_csv(path, sep="\t", header=None, dtype=str).stack()
        assert not cells.str.startswith("=").any()
        escaped += (cells == "'" + ODD[2]).sum()
    assert escaped


def test_the_direction_and_the_taxonomy(tmp_path):
    counts, y = study(classes=2)
    counts["f0"] *= 1 + 50 * y
    lineages = pd.Series({"f0": "k__B; g__Fusobacterium; s__"}, name="Taxon")
    taxonomy = qiime2.Artifact.import_data(
        "FeatureData[Taxonomy]", lineages.rename_axis("Feature ID").to_frame()
    )
    model = fit(counts, labelled(y, "well", "ill")).model
    (page,) = run("plot_loadings", model, taxonomy)
    assert "Higher in ill: Fusobacterium" in text_of(page, tmp_path)


def text_of(page, folder):
    return (export(page, folder) / "index.html").read_text()


def test_the_warning_that_em_did_not_converge(pages, tmp_path):
    assert "did not converge" not in (pages[0] / "loadings/index.html").read_text()
    model = numeric_model().view(Model)
    trace = replace(model.fit.trace, converged=False)
    model = replace(model, fit=replace(model.fit, trace=trace))
    (page,) = run("plot_loadings", qiime2.Artifact.import_data("PAMIRModel", model))
    assert "</strong> EM did not converge" in text_of(page, tmp_path)


def test_evaluating_an_untidy_cohort(pages, tmp_path):
    counts, y = study(classes=2)
    model = fit(counts, labelled(y, "001", "002")).model
    (predictions,) = run("predict_pamir", as_table(counts.assign(new=3000)), model)
    truth = (y + 1.0).mask(y.index == "s0-000").mask(y.index == "s0-001", 3)
    (page,) = run("evaluate_predictions", predictions, as_column(truth))
    text = text_of(page, tmp_path)
    assert "known-fraction is low" in text and "not trained on &#39;3" in text
    assert "On 39 samples" in text and "1 sample (no trait value)" in text
    assert "is low" not in (pages[2] / "evaluation/index.html").read_text()
    with pytest.raises(PAMIRError, match="model's classes are '001', '002'"):
        run("evaluate_predictions", predictions, as_column(labelled(y, "x", "y")))


@pytest.mark.parametrize(
    ("lineage", "name"),
    [
        ("k__Bacteria; g__Lactobacillus; s__iners", "Lactobacillus iners"),
        ("d__Bacteria;g__Blautia;s__Blautia_obeum", "Blautia obeum"),
        ("D_0__Bacteria;D_4__Lachnospiraceae;D_5__uncultured;__", "Lachnospiraceae"),
        ("k__Bacteria|g__Dialister", "Dialister"),
        ("OTU_12", "OTU_12"),
    ],
)
def test_short_names(lineage, name):
    assert short_name(lineage) == name


def test_namesakes_are_told_apart():
    names = readable_names(["otu1", "otu2"], {"otu1": "g__Dorea", "otu2": "g__Dorea"})
    assert names == ["Dorea (otu1)", "Dorea (otu2)"]
