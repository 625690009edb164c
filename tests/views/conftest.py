"""Records built from closed forms."""

from dataclasses import replace

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

from contfish.records import BranchRecord, End, ModelRecord, Origin, PathRecord, PointRecord

matplotlib.use("Agg")

X = np.linspace(0, 10, 21)
RANGE = (End.RANGE, End.RANGE)


def origin_of(name, tables, **settings):
    return Origin(ModelRecord(name, tables), settings)


def summary(name, field):
    """The values of a field whose last axis runs over X."""
    return {
        name: np.trapezoid(field, X) / 10,
        f"{name}.left": field[..., 0],
        f"{name}.right": field[..., -1],
        f"{name}.min": field.min(axis=-1),
        f"{name}.max": field.max(axis=-1),
    }


def shore_point(s, kind="regular"):
    """A point of the S-shaped curve rho = 3 + s³ − 3s, which folds at s = ±1. The shore has v = s + 3."""
    v, costate = 6 - (3 - s) * np.exp(-X / 3), (3 - s) * np.exp(-X / 2)
    values = summary("v", v) | summary("lambda_v", costate) | {"k": s + 4, "k.left": s + 4, "profit": s + 5}
    return PointRecord(
        kind,
        {"rho": 3 + s**3 - 3 * s, "c": 1.0},
        {name: np.float64(value) for name, value in values.items()},
        {"defect": np.int64(abs(s) < 1), "value": (s + 5) / 0.06, "error": 2e-9},
        {"x": X, "v": v, "lambda_v": costate},
        {"eigenvalues": -np.arange(1.0, 21) + 0j},
    )


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def shore():
    tables = {
        "description": "A stock [bold]at the shore",
        "parameters": {"rho": 0.06, "c": 1},
        "domain": {"shape": "interval", "x": [0, 10]},
        "states": {"v": {}},
        "controls": {"k": {"on": "left"}},
        "objective": {"discount": "rho", "profit": {"left": "h - c * k"}},
    }
    return origin_of("shore", tables, tolerance=1e-7)


@pytest.fixture
def s_branch(shore):
    points = [shore_point(s, "fold" if abs(s) == 1 else "regular") for s in np.arange(-16, 17) / 8]
    return BranchRecord("branch", shore, ("rho",), tuple(points), (End.RANGE, End.STALLED)).labelled("b1")


@pytest.fixture
def states(shore):
    """The three points of the S-shaped curve at rho = 3."""
    points = [shore_point(s) for s in (3**0.5, 0, -(3**0.5))]
    points = [replace(point, parameters={"rho": 3.0, "c": 1.0}) for point in points]
    return BranchRecord("states", shore, points=tuple(points)).labelled("s1")


@pytest.fixture
def path(shore, states):
    """It nears the best state like exp(−t/5), on a horizon of 500."""
    target, t = states.points[0], np.concatenate([[0], np.geomspace(0.01, 500, 200)])
    decay = np.exp(-t / 5)
    v = target.profiles["v"] + np.outer(decay, 2 - target.profiles["v"])
    series = {"t": t, **summary("v", v), "k": target.values["k"] * (1 - decay)}
    series["profit"] = target.values["profit"] * (1 - decay)
    measures = {"value": 86.3128791, "error": 3e-6, "distance": 1e-8, "horizon": 500.0, "share": 1.0}
    reason = "It reached its target."
    return PathRecord(
        "canonical", shore, target.parameters, target, True, reason, measures, series, {"x": X, "v": v}
    ).labelled("p1")


@pytest.fixture
def unreached(shore, states):
    target, reason = states.points[2], "The continuation turned back [/at] a fold."
    return PathRecord("canonical", shore, target.parameters, target, False, reason, {"share": 0.9996}, label="p2")


@pytest.fixture
def oscillator():
    return origin_of("oscillator", {"states": {"a": {}, "b": {}}})


@pytest.fixture
def rest(oscillator):
    """The origin of r' = r (mu + 2r² − r⁴), θ' = 1, with its subcritical Hopf point at mu = 0."""

    def point(mu):
        hopf = {"frequency": 1.0, "lyapunov": 2.0} if mu == 0 else {}
        measures = {"unstable": 2 * int(mu > 0), **hopf}
        return PointRecord("hopf" if hopf else "regular", {"mu": mu}, {"a": 0.0, "b": 0.0}, measures)

    points = tuple(map(point, np.arange(-6, 5) / 4))
    return BranchRecord("branch", oscillator, ("mu",), points, RANGE).labelled("b1")


@pytest.fixture
def cycles(oscillator):
    """The cycles of the same system: circles with mu = r⁴ − 2r², which fold at r = 1."""
    t = np.linspace(0, 2 * np.pi, 41)

    def point(r):
        return PointRecord(
            "fold" if r == 1 else "regular",
            {"mu": r**4 - 2 * r**2},
            {"a": 0.0, "a.min": -r, "a.max": r, "b": 0.0, "b.min": -r, "b.max": r},
            {"unstable": int(r < 1), "period": 2 * np.pi},
            {"t": t, "a": r * np.cos(t), "b": r * np.sin(t)},
            {"multipliers": np.array([1, np.exp(8 * np.pi * r**2 * (1 - r**2))])},
        )

    points = tuple(map(point, np.arange(25) / 16))
    return BranchRecord("cycles", oscillator, ("mu",), points, (End.HOPF, End.RANGE)).labelled("b2")


@pytest.fixture
def wave(shore):
    """Cycles of a PDE: v = x + r sin t."""
    t = np.linspace(0, 2 * np.pi, 41)

    def point(r):
        values = {"v": 5.0, "v.left": 0.0, "v.right": 10.0, "v.min": -r, "v.max": 10 + r}
        samples = {"t": t, "x": X, "v": X + r * np.sin(t)[:, None]}
        return PointRecord("regular", {"rho": r**2}, values, {"defect": 0, "period": 2 * np.pi}, samples)

    return BranchRecord("cycles", shore, ("rho",), tuple(map(point, (0.0, 1.0, 2.0))), RANGE).labelled("b4")


@pytest.fixture
def cusp():
    """The folds of u' = a + b u − u³: (a, b) = (−2u³, 3u²), from the top of the box and back to it."""
    origin = origin_of("cusp", {"states": {"u": {}}}, follow="fold", ranges={"a": [-3, 3], "b": [-1, 3]})
    points = [
        PointRecord("regular" if u else "cusp", {"a": -2 * u**3, "b": 3 * u**2}, {"u": u}, {"unstable": int(u > 0)})
        for u in np.arange(-20, 21) / 20
    ]
    return BranchRecord("curve", origin, ("a", "b"), tuple(points), RANGE).labelled("b3")
