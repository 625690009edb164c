"""The report, in a real browser that is offline."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from contfish.views.report.formulas import Line
from contfish.views.report.page import page as page_text

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
ODD = '</script><img src="x" onerror="document.title=1"><b>'

pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium")


@pytest.fixture
def opened(tmp_path):
    """Shows records in a browser. Afterwards there must have been no error, and no request beyond the file."""
    complaints = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=["--disable-gpu", "--disable-quic"])
        page = browser.new_page(offline=True, viewport={"width": 1250, "height": 1400})
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
        page.on("request", lambda request: request.url.startswith("http") and complaints.append(request.url))

        def show(records):
            file = tmp_path / "report.html"
            lines = [Line(r"\partial_t v = \rho", "dv/dt = rho", ODD)]
            file.write_text(page_text(records, ODD, lambda _: lines), encoding="utf-8")
            page.goto(file.as_uri())
            return page

        yield show
        browser.close()
    assert complaints == []


def drawn(page, kind):
    return page.eval_on_selector_all(f".panels > .{kind}", "panels => panels.map(panel => panel.data[0].y)")


def test_a_click_on_a_point_shows_its_profile_its_eigenvalues_and_its_paths(opened, s_branch, states, path):
    points = tuple(replace(point, values={**point.values, ODD: 1.0}) for point in s_branch.points)
    page = opened([replace(s_branch, points=points, warnings=(ODD,)), states, path])
    assert page.inner_text(".facts h4").startswith("s1/pt1")
    assert [course[0] for course in drawn(page, "path")] == [2, 0]

    fold = s_branch.events[0]
    marker = page.locator(".diagram .scatterlayer .trace").nth(3).locator(".point")  # after the three stretches
    marker.click(force=True)
    page.wait_for_selector(f".facts h4:has-text('{fold.label}: fold')")
    assert drawn(page, "profile")[0] == pytest.approx(fold.profiles["v"], rel=1e-5)
    assert (len(drawn(page, "spectrum")[0]), drawn(page, "path")) == (20, [])

    page.click("button.label:text-is('s1/pt2')")
    assert page.inner_text(".facts h4") == "s1/pt2: steady state, defect 1"

    page.select_option("select >> nth=0", ODD)
    assert page.text_content(".diagram .ytitle") == page.title() == ODD
    assert page.locator("b, img[src=x]").count() == 0
    assert page.get_attribute(".formula img", "alt") == "dv/dt = rho"


def test_a_point_on_a_region_has_a_map(opened, states):
    x, y = np.array([0.0, 2, 0, 2, 1]), np.array([0.0, 0, 1, 1, 0.5])
    facets = np.array([[0, 1], [1, 3], [3, 2], [2, 0]])
    arrays = {"cells": np.column_stack([facets, [4] * 4]), "facets": facets, "shore": np.arange(4)}
    profiles = {"x": x, "y": y, "v": x + y, "k": np.array([5, np.nan, 7, np.nan])}
    page = opened([replace(states, points=(replace(states.points[0], profiles=profiles, arrays=arrays),))])
    page.wait_for_selector(".panels > .map image")
    assert page.eval_on_selector(".panels > .map", "panel => panel.data[0].marker.cmax") == 3
    assert drawn(page, "profile") == [[5, 7, None]]
