"""Phase portraits, against closed forms."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest

import contfish as cf
from contfish.cli import main

REGULATOR = {
    "states": {"x": {"rate": "k", "initial": 1}},
    "controls": {"k": {}},
    "objective": {"discount": "rho", "profit": "-(x^2 + k^2)"},
    "parameters": {"rho": 1.5},
}


def plain(first, second):
    return cf.Equations(lambda u, p: [first(*u), second(*u)], [0.1, 0.1], {"p": 0.0})


def columns(curves):
    return np.concatenate(curves).T


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_saddle_has_its_nullclines_and_manifolds_in_any_unit():
    """x' = −x, y' = y + x² has the stable manifold y = −x²/3, and the unstable one x = 0."""
    unit = 1e6
    ranges = {"u1": (-unit, unit), "u2": (-1, 1)}
    found = cf.portrait(plain(lambda x, y: -x, lambda x, y: y + (x / unit) ** 2), {"u1": unit, "u2": 0}, ranges=ranges)
    assert (found.kinds, found.ranges) == (["saddle"], ranges)
    x, y = columns(found.stable_manifolds)
    assert y == pytest.approx(-((x / unit) ** 2) / 3, abs=1e-7)
    assert (x.min() < -unit, x.max() > unit) == (True, True)
    assert all(abs(half[-1, 0]) < abs(half[0, 0]) for half in found.stable_manifolds)
    assert columns(found.unstable_manifolds)[0] == pytest.approx(0, abs=1e-7 * unit)
    x, y = columns(found.nullclines["u2"])
    assert y == pytest.approx(-((x / unit) ** 2), abs=1e-8)
    x, y = columns(found.orbits)
    assert y == pytest.approx((unit / x - (x / unit) ** 2) / 3, abs=1e-6)


@pytest.mark.slow
def test_a_pole_is_no_nullcline():
    found = cf.portrait(plain(lambda x, y: (x - 1) / (x - 2.001), lambda x, y: -y), ranges={"u1": (0, 3)})
    assert columns(found.nullclines["u1"])[0] == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_limit_cycle_is_drawn_once_with_its_stability(sign):
    """r' = ±r (4 − r²) / 8 and θ' = 1 has the cycle r = 2."""

    def growth(x, y):
        return sign * (4 - x**2 - y**2) / 8

    ranges = None if sign > 0 else {"u1": (-3, 3), "u2": (-3, 3)}
    found = cf.portrait(plain(lambda x, y: growth(x, y) * x - y, lambda x, y: growth(x, y) * y + x), ranges=ranges)
    (cycle,), others = (found.stable_cycles, found.unstable_cycles)[::sign]
    assert (others, found.ranges["u1"][1] > 2) == ([], True)
    assert np.hypot(*cycle.T) == pytest.approx(2, rel=5e-3)
    assert np.ptp(angles := np.unwrap(np.arctan2(*cycle.T[::-1]))) == pytest.approx(2 * np.pi, abs=0.05)
    assert angles[-1] > angles[0]


@pytest.mark.slow
def test_the_window_holds_an_epidemic_that_starts_from_one_case():
    """In the SIR model, S + I − (γ/β) log S is constant, and I peaks at S = γ/β."""
    rates = {"S": ("-4e-4 * S * I", 999), "I": ("4e-4 * S * I - 0.1 * I", 1)}
    found = cf.portrait(cf.Model(states={n: {"rate": r, "initial": i, "min": 0} for n, (r, i) in rates.items()}))
    peak = 750 - 250 * np.log(999 / 250)
    assert columns(found.orbits)[1].max() == pytest.approx(peak, rel=1e-4)
    assert peak < found.ranges["I"][1] < 2 * peak


def test_a_control_problem_is_seen_by_its_control_or_its_costate():
    """The best policy is k = −x/2, λ is 2k, and k' = ρk + x."""
    found = cf.portrait(cf.Model(**REGULATOR))
    x, k = columns(found.stable_manifolds)
    assert (list(found.ranges), found.skiba) == (["x", "k"], [])
    assert k == pytest.approx(-x / 2, abs=1e-7)
    x, k = columns(found.nullclines["k"])
    assert k == pytest.approx(-x / 1.5, abs=1e-6)
    turned = cf.portrait(cf.Model(**REGULATOR), x="lambda_x")
    costate, x = columns(turned.stable_manifolds)
    assert costate == pytest.approx(-x, abs=1e-7)

    ax = found.plot(color="red", label="patient").axes[0]
    cf.portrait(cf.Model(**REGULATOR).with_parameters({"rho": 8 / 3})).plot(ax, label="hasty")
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == ["patient", "hasty"]
    assert found.plot(x="k").axes[0].get_xlabel() == "$k$"


@pytest.mark.slow
def test_the_lake_has_its_skiba_point_where_the_manifolds_are_worth_the_same(tmp_path, monkeypatch, capsys):
    """On a stable manifold the value is H/ρ, and λ = −1/k."""
    monkeypatch.chdir(tmp_path)
    assert main(["portrait", "shallow_lake", "--json", "-o", "lake.png"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert [state["type"] for state in found["states"]] == ["saddle", "saddle", "unstable focus"]
    (skiba,) = found["skiba"]
    level, values = skiba["values"]["P"], []
    for p, k in (np.transpose(half) for half in found["stable_manifolds"]):
        for i in np.flatnonzero(np.diff(np.sign(p - level)))[-1:]:
            load = k[i] + (level - p[i]) / (p[i + 1] - p[i]) * (k[i + 1] - k[i])
            rate = load - 0.65 * level + level**2 / (1 + level**2)
            values.append((np.log(load) - level**2 / 2 - rate / load) / 0.03)
    assert values == pytest.approx([skiba["value"]] * 2, rel=1e-4)
    assert (tmp_path / "lake.png").stat().st_size > 5000


@pytest.mark.slow
def test_a_linear_control_is_seen_by_its_costate():
    """Clark's fishery is fished where λ < p − c/(q x), and its stable manifold meets that curve at the saddle."""
    found = cf.portrait(cf.load("clark"), ranges={"x": (0.3, 0.9)})
    x, costate = columns(found.nullclines["x"])
    assert costate == pytest.approx(1 - 0.2 / x, abs=1e-6)
    for half in found.stable_manifolds:
        assert half[-1] == pytest.approx([found.states[0]["x"], found.states[0]["lambda_x"]], rel=1e-3)
    assert len(found.stable_manifolds) == 2


def test_the_command_lists_the_states_and_draws_beside_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    starts = ["--from", "u1=0.5", "--from", "u2=1", "--from", "u2=2", "--from", "u1=0.5"]
    assert main(["portrait", "harvested_prey", *starts, "--range", "u1=0:1.2", "-o", "states.h5"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["stable", "focus", "0.33333333", "2"] in [line[1:] for line in lines]
    assert (tmp_path / "harvested_prey-portrait.png").stat().st_size > 5000
    with cf.open("states.h5") as stored:
        assert len(stored["s1"]) == 3


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("lorenz", {}, "this plain system has 3"),
        ("coastal_bistable", {}, "it has a domain"),
        ("harvested_prey", {"y": "u3"}, "The axes may be u1, u2"),
        ("harvested_prey", {"ranges": {"u1": (1, 0)}}, "no range"),
        ("shallow_lake", {"x": "k", "y": "lambda_P"}, "one axis of its portrait is P"),
    ],
)
def test_what_has_no_portrait_is_refused(model, options, cause):
    with pytest.raises(cf.InputError, match=cause):
        cf.portrait(cf.load(model), **options)


@pytest.mark.slow
def test_without_a_steady_state_the_ranges_are_asked_for():
    drift = cf.Model(states={"a": {"rate": "1"}, "b": {"rate": "a - b"}})
    with pytest.raises(cf.InputError, match="Give a range for a and for b"):
        cf.portrait(drift)
    a, b = columns(cf.portrait(drift, ranges={"a": (0, 1), "b": (0, 2)}).nullclines["b"])
    assert a == pytest.approx(b)


def test_a_model_with_a_horizon_has_its_best_path_as_an_orbit():
    model = cf.Model(extends="clark", objective={"horizon": 8})
    (orbit,) = cf.portrait(model, start={"x": 0.8}).orbits
    assert orbit[-1, 1] == pytest.approx(0, abs=1e-6)  # the costate, at a free end
