"""The report, in a real browser that is offline."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from contfish.cli import main
from contfish.views.report.formulas import FormulaLine
from contfish.views.report.page import page as page_text

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
ODD = '</script><img src="x" onerror="document.title=1"><b>'

pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium")


SCREENS = {
    "desktop": {"viewport": {"width": 1250, "height": 900}},
    "phone": {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True},
}
# The label and the centre of each marker in view, as the browser has drawn it.
MARKERS = """plot => [...plot.querySelectorAll(".scatterlayer .point")].filter(dot => dot.__data__.data).map(dot => {
    const box = dot.getBoundingClientRect();
    return [dot.__data__.data, box.x + box.width / 2, box.y + box.height / 2];
}).filter(([, x, y]) => document.elementFromPoint(x, y)?.matches(".nsewdrag"))"""
# What is seen, and is wider than its place or reaches beyond the screen.
CUT = """() => [...document.querySelectorAll("section *:not(.js-plotly-plot *, option, select), .legend text")]
    .filter(each => each.checkVisibility())
    .filter(each => each.getBoundingClientRect().right > screen.width + 1
        || (each instanceof HTMLElement && each.clientWidth && each.scrollWidth > each.clientWidth + 1))
    .map(each => each.outerHTML.slice(0, 80))"""
FORMULA = FormulaLine(r"\partial_t v = \rho", "dv/dt = rho", ODD)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def opened(browser, tmp_path):
    """Shows records, or a file, in a browser. Afterwards there must have been no error, and no request beyond it."""
    complaints, pages = [], []

    def show(records, screen="desktop", lines=(FORMULA,)):
        pages.append(page := browser.new_page(offline=True, **SCREENS[screen]))
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
        page.on("request", lambda request: request.url.startswith("http") and complaints.append(request.url))
        file = records if isinstance(records, Path) else tmp_path / "report.html"
        if file is not records:
            file.write_text(page_text(records, ODD, lambda _: lines), encoding="utf-8")
        page.goto(file.as_uri())
        return page

    yield show
    for page in pages:
        page.close()
    assert complaints == []


def read_markers(page, screen):
    """Point at the centre of each marker. For its label: the heading that a click gives, and what hovering shows."""
    page.eval_on_selector(".diagram", "plot => plot.scrollIntoView()")
    found, markers = {}, page.eval_on_selector(".diagram", MARKERS)
    for label, x, y in markers:
        if screen == "phone":
            page.touchscreen.tap(x, y)
        else:
            page.mouse.move(x, y)
            page.wait_for_selector(f".diagram .hovertext:has-text('{label}:')")
            page.mouse.click(x, y)
        found[label] = page.inner_text(".facts h4")
    assert page.eval_on_selector(".diagram", MARKERS) == markers  # choosing has moved none of them
    return found


def drawn(page, kind):
    return page.eval_on_selector_all(f".panels > .{kind}", "panels => panels.map(panel => panel.data[0].y)")


def test_a_click_on_a_point_shows_its_profile_its_eigenvalues_and_its_paths(opened, s_branch, states, path):
    points = tuple(replace(point, values={**point.values, ODD: 1.0}) for point in s_branch.points)
    page = opened([replace(s_branch, points=points, warnings=(ODD,)), states, path])
    assert page.inner_text(".facts h4").startswith("s1/pt1")
    assert [course[0] for course in drawn(page, "path")] == [2, 0]

    fold = s_branch.events[0]
    marker = page.locator(".diagram .scatterlayer .trace").nth(3).locator(".point")  # after the three stretches
    marker.scroll_into_view_if_needed()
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


@pytest.fixture
def crowded(s_branch, states):
    """Plain points lie within a pixel of each fold, and a Hopf point within three of the second."""
    points = list(s_branch.points)
    for index, kind, shift in (
        (7, "regular", 0.001),
        (9, "regular", -0.001),
        (23, "hopf", -0.02),
        (25, "regular", 0.001),
    ):
        fold = points[8 if index < 16 else 24]
        points[index] = replace(fold, kind=kind, values=fold.values | {"v.left": fold.values["v.left"] + shift})
    return [replace(s_branch, points=tuple(points)).labelled("b1"), states]


def check_markers(page, screen):
    kinds = {"b1/pt9": "fold", "b1/pt24": "Hopf", "b1/pt25": "fold"}
    kinds |= {f"s1/pt{i}": f"steady state, defect {defect}" for i, defect in ((1, 0), (2, 1), (3, 0))}
    assert read_markers(page, screen) == {label: f"{label}: {kind}" for label, kind in kinds.items()}

    _, x, y = page.eval_on_selector(".diagram", MARKERS)[2]
    (page.touchscreen.tap if screen == "phone" else page.mouse.click)(x, y - 1)
    page.click(".nearby button:text-is('b1/pt24: Hopf')")
    assert page.inner_text(".facts h4") == "b1/pt24: Hopf"


def test_on_a_desktop_the_best_path_leads_and_each_marker_gives_its_own_point(opened, crowded, states, path):
    better = replace(path, label="p2", target=states.points[2], measures=path.measures | {"value": 90.0})
    page = opened([*crowded, path, better])
    assert page.inner_text(".answer") == (
        "The best path found is p2, to s1/pt3, with the value 90. The next best, p1, is worse by 3.69."
    )
    assert page.inner_text(".facts h4").startswith("s1/pt3")
    assert page.locator(".facts td:first-child:visible").all_inner_texts() == [
        *("rho", "v.left", "k", "profit", "value", "defect")
    ]
    page.click("button.label:text-is('s1/pt1')")
    assert "worse than p2" in page.text_content(".path .legend")

    check_markers(page, "desktop")

    # A drag zooms and chooses nothing, and the markers are found in their new places.
    page.eval_on_selector(".diagram", "plot => plot.scrollIntoView()")
    before, (_, x, y) = page.inner_text(".facts h4"), page.eval_on_selector(".diagram", MARKERS)[2]
    page.mouse.move(x - 20, y - 40)
    page.mouse.down()
    page.mouse.move(x + 90, y + 40, steps=3)
    page.mouse.up()
    page.wait_for_function("() => document.querySelector('.diagram').layout.xaxis.range[1] < 2")
    assert page.inner_text(".facts h4") == before
    assert read_markers(page, "desktop") == {"b1/pt24": "b1/pt24: Hopf", "b1/pt25": "b1/pt25: fold"}


def test_on_a_phone_nothing_is_cut_or_covered_and_each_marker_can_be_tapped(opened, crowded, path):
    long = FormulaLine(
        " + ".join(f"a_{i} v^{i}" for i in range(10)) + " + b" * 9, " + ".join(f"a{i} * v^{i}" for i in range(10))
    )
    page = opened([*crowded, path], "phone", [long])
    assert page.evaluate(CUT) == []
    assert page.locator(".formula code").is_visible()
    for plot in page.locator(".js-plotly-plot:has(.legend)").all():
        title, legend = (plot.locator(part).bounding_box() for part in (".xtitle", ".legend"))
        assert title["y"] + title["height"] <= legend["y"]
    # The paths stand in one column.
    assert page.eval_on_selector("figure img", "picture => picture.naturalHeight > 2 * picture.naturalWidth")

    check_markers(page, "phone")


@pytest.mark.slow
def test_a_best_path_may_lack_a_target_and_costates(opened, s_branch, states, path):
    series = {name: path.series[name] for name in ("t", "v.left", "k")}
    rival = replace(path, label="p2", target=None, series=series, profiles={}, reason="it uses the stock up")
    page = opened([s_branch, states, path, replace(rival, measures={"value": 99.0, "error": 1e-3})])
    assert page.inner_text(".answer").startswith("The best path found is p2, with the value 99.")
    assert page.inner_text(".answer").endswith("It uses the stock up.")
    assert drawn(page, "path") == []


@pytest.mark.slow
def test_the_deciding_eigenvalues_can_be_read_beside_huge_ones(opened, states):
    spectrum = np.array([0.002 + 3j, 0.002 - 3j, -0.01, -5e4])
    page = opened([replace(states, points=(replace(states.points[0], arrays={"eigenvalues": spectrum}),))])
    assert page.locator(".deciding td").all_inner_texts()[:4] == ["0.002 ± 3i", "unstable", "−0.01", "stable"]
    assert "pairs μ and ρ − μ" in page.inner_text(".deciding")
    axis = page.locator(".spectrum .shapelayer path").bounding_box()["x"]
    centres = [
        box["x"] + box["width"] / 2 - axis for box in (d.bounding_box() for d in page.locator(".spectrum .point").all())
    ]
    assert centres[0] > 8 > -8 > centres[2] > centres[3]


@pytest.mark.slow
def test_cycles_have_an_envelope_and_an_event_has_critical_eigenvalues(opened, rest, cycles):
    spectrum = {"eigenvalues": np.array([1e-9 + 1j, 1e-9 - 1j])}
    page = opened([replace(rest, points=tuple(replace(p, arrays=spectrum) for p in rest.points)), cycles])
    assert page.locator(".deciding td").all_inner_texts() == ["1e−9 ± 1i", "critical"]
    lines = page.eval_on_selector(".diagram", "plot => plot.data.filter(line => line.legendgroup == 'cycles b2')")
    assert [line["y"][-1] for line in lines] == [-1, 1, -1.5, 1.5, None]


@pytest.mark.slow
def test_every_marker_of_the_coastal_fishery(opened, tmp_path):
    file = str(tmp_path / "coast.h5")
    assert main(["trace", "coastal_bistable", "--vary", "rho=0.001:0.2", "-o", file]) == 0
    assert main(["states", "coastal_bistable", "-o", file]) == main(["report", file]) == 0
    for screen in SCREENS:
        found = read_markers(page := opened(tmp_path / "coast.html", screen), screen)
        assert len(found) >= 10
        assert [heading.partition(":")[0] for heading in found.values()] == list(found)
        assert screen == "desktop" or page.evaluate(CUT) == []
