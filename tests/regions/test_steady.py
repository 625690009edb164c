import numpy as np
import pytest
from scipy.special import jn_zeros

import contfish as cf
from contfish.model.reading.documents import open_document

SQUARE, DISK = {"shape": "rectangle", "x": [0, 1], "y": [0, 1]}, {"shape": "disk", "radius": 1}


def bratu(domain):
    state = {"rate": "lambda * exp(u)", "diffusion": 1, "fixed": {"boundary": 0}, "guess": 0}
    return cf.Model(parameters={"lambda": 1}, domain=domain, states={"u": state})


def widened(name, **domain):
    tables = open_document(name).tables
    states = {"v": {**tables["states"]["v"], "guess": "0.8 + 0.1 * x / l"}}
    return cf.Model(**{**tables, "domain": {**tables["domain"], **domain}, "states": states})


@pytest.mark.parametrize(("domain", "fold"), [(SQUARE, 6.808124423), (DISK, 2)])
def test_bratu_folds_where_it_is_known_to(domain, fold):
    model = bratu(domain).with_parameters({"lambda": 0.9 * fold})
    branch = cf.trace(model, "lambda", (0.9 * fold, 8), tolerance=1e-6)
    assert [point.parameters["lambda"] for point in branch.folds] == pytest.approx([fold], abs=1e-6)
    assert (branch["unstable"][0], branch["unstable"][-1]) == (0, 1)
    assert branch["error"].max() <= 1e-6


def test_the_island_has_the_values_of_its_radial_equation():
    best = cf.steady_states(cf.load("coastal_island"))[0]
    assert best.value == pytest.approx(89.892617, rel=1e-5)
    assert (best["v.inner"], best["lambda_v.inner"]) == pytest.approx((0.47946982, 0.31972142), rel=1e-4)
    assert best.defect == 0


@pytest.mark.parametrize(
    ("domain", "width"),
    [({"shape": "rectangle", "y": [0, 0.5]}, 0.5), ({"shape": "box", "y": [0, 0.5], "z": [0, 0.4], "degree": 3}, 0.2)],
)
@pytest.mark.slow
def test_a_strip_that_is_fished_at_one_end_is_the_interval(domain, width):
    line = cf.trace(cf.load("coastal_bistable"), "rho", (0.001, 0.2))
    strip = cf.trace(widened("coastal_bistable", **domain), "rho", (0.001, 0.2))
    assert [e.kind for e in strip.events] == [e.kind for e in line.events]
    assert [fold.parameters["rho"] for fold in strip.folds] == pytest.approx([0.0792863232, 0.0041098123], rel=1e-4)
    for wide, narrow in zip(strip.at(rho=0.06), line.at(rho=0.06), strict=True):
        assert (wide.value, wide["v.left"]) == pytest.approx((width * narrow.value, narrow["v.left"]), rel=1e-4)
        assert wide.defect == narrow.defect


def test_a_stock_on_a_disk_persists_from_the_first_bessel_zero():
    state = {"rate": "u * (1 - u)", "diffusion": 1, "fixed": {"outer": 0}, "guess": 0}
    model = cf.Model(parameters={"R": 2}, domain={"shape": "disk", "radius": "R"}, states={"u": state})
    branch = cf.trace(model, "R", (2, 4))
    assert [e.parameters["R"] for e in branch.events] == pytest.approx([jn_zeros(0, 1)[0], jn_zeros(1, 1)[0]], rel=1e-4)
    assert [e.multiplicity for e in branch.events] == [1, 2]


@pytest.mark.slow
def test_goodwill_ages_along_one_axis_and_diffuses_along_the_other():
    (state,) = cf.steady_states(cf.load("advertising_regions"))
    x, y = state.profiles["x"], state.profiles["y"]
    even, uneven = ((1 - np.exp(-m * (2 - x))) / m for m in (0.5, 0.5 + 0.05 * np.pi**2))
    assert state.profiles["w"] == pytest.approx(even + 0.5 * np.cos(np.pi * y) * uneven, abs=1e-4)
    assert state.defect == 0


def test_a_periodic_axis_joins_its_sides():
    state = {"rate": "sin(2 * pi * x) - u", "diffusion": 0.1, "velocity": [1, 0]}
    (found,) = cf.steady_states(cf.Model(domain={**SQUARE, "periodic": ["x"]}, states={"u": state}))
    wave = np.exp(2j * np.pi * found.profiles["x"]) / (1 + 0.4 * np.pi**2 + 2j * np.pi)
    assert found.profiles["u"] == pytest.approx(wave.imag, abs=1e-4)


@pytest.mark.slow
def test_a_part_takes_its_exact_share_of_the_shore_as_its_end_moves():
    domain = {**SQUARE, "parts": {"harbour": "y < 0.01 and x < a"}}
    state = {"rate": "-u", "diffusion": 1, "flux": {"harbour": "x"}}
    branch = cf.trace(
        cf.Model(parameters={"a": 0.3}, domain=domain, states={"u": state}), "a", (0.3, 0.4), max_points=4
    )
    assert branch["u"] == pytest.approx(branch["a"] ** 2 / 2, rel=1e-9)


@pytest.mark.slow
def test_points_remember_the_meshes_that_a_branch_passes_through(tmp_path):
    branch = cf.trace(bratu(DISK), "lambda", (0.05, 3), file=tmp_path / "disk.h5")
    with cf.open(tmp_path / "disk.h5") as stored:
        first, last = stored["b1/pt1"], stored[f"b1/pt{len(branch)}"]
        assert len(first.profiles["u"]) != len(last.profiles["u"])
        for point in first, last:  # u = 2 log((1 + b) / (1 + b r²)), with lambda = 8 b / (1 + b)²
            b, squares = np.exp(point["u.max"] / 2) - 1, point.profiles["x"] ** 2 + point.profiles["y"] ** 2
            assert point.parameters["lambda"] == pytest.approx(8 * b / (1 + b) ** 2, rel=1e-3)
            assert point.profiles["u"] == pytest.approx(2 * np.log((1 + b) / (1 + b * squares)), abs=1e-3)
        assert cf.trace(last, "lambda", (0.04, 0.06))["u.max"].min() > 9


def test_a_measured_habitat_is_interpolated(tmp_path):
    places = np.vstack([np.random.default_rng(0).random((30, 2)), [[0, 0], [0, 1], [1, 0], [1, 1]]])
    np.savetxt(tmp_path / "K.csv", np.c_[1 + places @ [1, 2], places], delimiter=",", header="K,x,y", comments="")
    model = cf.Model(domain=SQUARE, fields={"K": tmp_path / "K.csv"}, states={"u": {"rate": "K - u", "diffusion": 1}})
    assert cf.steady_states(model)[0]["u"] == pytest.approx(2.5)


def test_a_mesh_that_would_not_fit_is_refused_before_it_is_made(monkeypatch):
    monkeypatch.setenv("CONTFISH_MEMORY", "8")
    with pytest.raises(
        cf.InputError, match=r"unknowns needs about [\d,.]+ GB .* there are 8\.0\. Lower domain.elements"
    ):
        cf.trace(bratu({**SQUARE, "elements": 2000}), "lambda", (0, 7))
