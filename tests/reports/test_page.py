"""What every page shares: folds, the contrast, and points tied to a table."""

import numpy as np
import pandas as pd
import pytest
from helpers import study
from test_reports import browser  # noqa: F401

from q2_pamir import PAMIRClassifier, PAMIRRegressor
from q2_pamir.reports.common.page import Page
from q2_pamir.reports.common.style import frame
from q2_pamir.reports.features.loadings import loadings_page


def test_a_point_leads_to_its_row(browser, tmp_path):  # noqa: F811
    from selenium.webdriver import ActionChains

    table = pd.DataFrame(np.random.RandomState(0).rand(200, 2), columns=["x", "y"])
    table.insert(0, "name", [f"<b>{k}</b>" for k in table.index])
    table.loc[77, ["x", "y"]] = 3, 1
    page = Page(tmp_path, "Title", "ill against well")
    with page.figure("dots", "Dots.", table) as figure:
        frame(figure)
        axes = figure.subplots()
        axes.scatter(table["x"], table["y"])
        axes.set(position=[0, 0, 1, 1], xlim=(0, 4), ylim=(0, 4))
        page.link(axes, table[["x", "y"]], "features", ["x"])
    with page.folded("All"):
        page.table("features", "All.", table, table[:5:-1], searchable=True)
    page.note("An aside.")
    page.write()

    browser.get((tmp_path / "index.html").as_uri())
    text = browser.find_element("tag name", "main").text
    assert "ill against well" in text and "An aside." not in text
    canvas = browser.find_element("tag name", "canvas")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", canvas)
    across, down = canvas.size["width"] / 4, canvas.size["height"] / 4
    pointer = ActionChains(browser).move_to_element(canvas)
    pointer.move_by_offset(across, down).click().perform()
    readout = browser.find_element("class name", "pointed")
    assert readout.text.startswith("<b>77</b>\nx: 3.000")
    readout.find_element("tag name", "button").click()
    assert browser.find_element("css selector", "tr.info td").text == "<b>77</b>"
    download = pd.read_csv(tmp_path / "dots.tsv", sep="\t")
    assert set(download.iloc[:, -1]) == {"ill against well"}


@pytest.mark.parametrize("classes", [0, 3])
def test_a_reader_sees_gamma_for_each_axis(browser, tmp_path, classes):  # noqa: F811
    estimator = PAMIRClassifier(dimensions=2) if classes else PAMIRRegressor()
    model = estimator.fit(*study(classes=classes))._model
    page = loadings_page(tmp_path, model, None)
    page.write()
    browser.get((tmp_path / "index.html").as_uri())
    assert len(model.fit.parameters.beta) == (2 if classes else 1)
    for k, gamma in enumerate(model.fit.parameters.loadings.T):
        name = f"loadings-{k + 1}"
        picture = browser.find_element("css selector", f"#{name} img")
        assert picture.is_displayed() and picture.get_property("naturalWidth")
        assert not picture.find_elements("xpath", "ancestor::details")
        bars = np.array(page._figures[name].axes[0].collections[0].get_segments())
        largest = np.argsort(-np.abs(gamma))[: len(bars)]
        order = np.argsort(-np.abs(bars[..., 0].mean(axis=1)))
        low, high = bars[order, :, 0].T
        assert np.abs(low + high) / 2 == pytest.approx(np.abs(gamma[largest]))
        assert (high - low) / 2 == pytest.approx(model.fit.loading_margins[largest, k])
