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
    from selenium.webdriver import ActionChains, Keys

    table = pd.DataFrame(np.random.RandomState(0).rand(200, 2), columns=["x", "y"])
    table["x"] = table["x"].rank(pct=True)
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
    # The first key chooses the table's first row, and the next its neighbour.
    canvas.send_keys(Keys.ESCAPE, Keys.ARROW_RIGHT, Keys.ARROW_RIGHT)
    beyond = table[6:].query(f"x > {table['x'][199]}").sort_values("x")["name"].iloc[0]
    assert readout.text.startswith(beyond)
    canvas.send_keys(Keys.ENTER)
    assert browser.switch_to.active_element.text == beyond
    download = pd.read_csv(tmp_path / "dots.tsv", sep="\t")
    assert set(download.iloc[:, -1]) == {"ill against well"}


def test_a_wide_table_is_searched_ordered_and_scrolled(browser, tmp_path):  # noqa: F811
    names = ["Blautia_obeum", "Escherichia-Shigella", "Dorea longicatena"]
    table = pd.DataFrame(np.eye(3, 40)).add_prefix("column ")
    table.insert(0, "name", names)
    table.insert(1, "q-value", [3.2e-9, 1e-40, 0.04])
    page = Page(tmp_path, "Title")
    page.table("wide", "All.", table, searchable=True, orders={"Odd first": [2, 3, 1]})
    browser.get(page.write().as_uri())

    def first_cells():
        return browser.find_elements("css selector", "td:first-child")

    browser.find_element("css selector", "[data-order]").click()
    assert [cell.text for cell in first_cells()] == [names[2], *names[:2]]
    cells = browser.find_elements("css selector", "td:nth-child(2)")
    assert [cell.text for cell in cells] == ["0.0400", "3.2e-9", "<1e-15"]
    search = browser.find_element("tag name", "input")
    queries = "blautia obeum", "escherichia_sh", "Dorea-long"
    for name, query in zip(names, queries, strict=True):
        search.clear()
        search.send_keys(query)
        assert [cell.text for cell in first_cells()] == [name]
    start = first_cells()[0].location["x"]
    box = browser.find_element("class name", "scrolls")
    assert browser.execute_script(
        "arguments[0].scrollLeft = 300; return arguments[0].scrollLeft", box
    )
    assert first_cells()[0].location["x"] == start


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
        clearest = np.argsort(-np.abs(gamma) / model.fit.loading_margins[:, k])
        largest = sorted(clearest[: len(bars)], key=lambda j: -abs(gamma[j]))
        order = np.argsort(-np.abs(bars[..., 0].mean(axis=1)))
        low, high = bars[order, :, 0].T
        assert np.abs(low + high) / 2 == pytest.approx(np.abs(gamma[largest]))
        assert (high - low) / 2 == pytest.approx(model.fit.loading_margins[largest, k])

    # On a phone, the volcano's text is at least 10 pixels high.
    browser.execute_script("document.body.style.width = '366px'")
    width = browser.find_element("css selector", "#volcano img").size["width"]
    volcano = page._figures["volcano"]
    least = min(text.get_fontsize() for text in volcano.axes[0].texts)
    assert width <= 366 and least / 72 * width / volcano.get_figwidth() > 9.9
    assert browser.execute_script("return document.body.scrollWidth") <= 366
