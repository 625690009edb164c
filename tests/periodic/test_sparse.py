"""Cycles with many unknowns at one time, against the dense solver and closed forms."""

import numpy as np
import pytest

import contfish as cf
from contfish.api.problems.cycles import flow_of
from contfish.continuation.parameter import Range
from contfish.periodic.dense.jacobian import CollocationJacobian
from contfish.periodic.orbit import Orbit
from contfish.periodic.phase import Phase
from contfish.periodic.sparse import slabs
from contfish.periodic.sparse.jacobian import SparseJacobian
from contfish.periodic.system import CycleSettings
from contfish.periodic.timemesh import uniform

SQUARE = {"shape": "rectangle", "x": [0, 1], "y": [0, 1]}


def waves(domain, diffusion=0.01, sink=""):
    """The complex Ginzburg–Landau equation, whose flat cycle has the squared radius p − 1."""
    growth = "(p - 1 - u^2 - v^2)"
    rates = {"u": f"{growth} * u - v", "v": f"{growth} * v + u {sink}"}
    states = {name: {"rate": rate, "diffusion": diffusion, "guess": 0} for name, rate in rates.items()}
    return cf.Model(parameters={"p": 0.99}, domain=domain, states=states)


def seasonal(**tables):
    states = {
        "u": {"rate": "u * (1 - u) - p * u * sin(2 * pi * t / 3) - u * w"} | ({"diffusion": 0.05} if tables else {}),
        "w": {"rate": "w * (u - 0.5 - w)"},
    }
    return cf.Model(period=3, parameters={"p": 0.3}, states=states, **tables)


def iterate_always(monkeypatch):
    """Solve the elements of a small region by iteration, as those of a large one are."""
    monkeypatch.setattr(slabs, "_WHOLE", 0)
    monkeypatch.setattr(slabs, "Sparse", object)


LINE = {"shape": "interval", "x": [0, 1], "elements": 2}
MODELS = {
    "free": lambda: waves(LINE),
    "region": lambda: waves(SQUARE | {"elements": 1}),
    "region, too stiff to iterate": lambda: waves(SQUARE | {"elements": 1}, sink="- 1e3 * exp(400 * (u - 0.6)) * v"),
    "forced": lambda: seasonal(domain=LINE),
    "forced, on a moving mesh": seasonal,
    "canonical": lambda: cf.Model(extends="pollution_1d", domain={"elements": 1}),
}


@pytest.mark.parametrize("name", MODELS)
def test_sparse_elements_solve_as_dense_ones_do(name, monkeypatch):
    if name.startswith("region"):
        iterate_always(monkeypatch)
    model, mesh = MODELS[name](), uniform(6, 5)
    flow = flow_of(model, CycleSettings(next(iter(model.parameters)), Range(0, 2), 1e-5))
    shape = np.cos(2 * np.pi * mesh.times[:, None] + flow.fields + np.linspace(0, 1, len(flow.fields)))
    orbit = Orbit(flow, mesh, 0.5 + 0.1 * shape, 3.0)
    gradients = None if flow.rigid else Phase(orbit).gradients(orbit)
    dense, sparse = CollocationJacobian(orbit, gradients), SparseJacobian(orbit, gradients)
    load = np.random.default_rng(0).standard_normal(dense.size)
    exact = dense.solve(load)
    assert sparse.solve(load) == pytest.approx(exact, abs=2e-5 * np.abs(exact).max())


def test_the_flat_cycle_on_a_fine_interval_has_the_leading_multipliers_of_its_cosines():
    """The mode cos(kπx) has the exponents −d(kπ)² and −d(kπ)² − 2(p − 1)."""
    model = waves(LINE | {"elements": 26})
    (branch,) = cf.cycles(model, "p", (0.9, 1.05), max_points=3)
    cycle, decays = branch[-1], 0.01 * (np.pi * np.arange(10)) ** 2
    assert cycle.u.size == 418
    assert (cycle["u.max"] ** 2, cycle.period, cycle.unstable) == (
        pytest.approx(cycle["p"] - 1, abs=1e-8),
        pytest.approx(2 * np.pi),
        0,
    )
    exact = np.sort(np.exp(-2 * np.pi * np.append(decays, decays + 2 * (cycle["p"] - 1))))[::-1]
    assert 4 <= len(cycle.multipliers) < 20
    assert cycle.multipliers == pytest.approx(exact[: len(cycle.multipliers)], rel=1e-5)


@pytest.mark.slow
def test_a_square_has_each_of_its_double_multipliers_twice(monkeypatch):
    iterate_always(monkeypatch)
    model = waves(SQUARE | {"elements": 2}, diffusion=0.02)
    (branch,) = cf.cycles(model, "p", (0.9, 1.05), max_points=3)
    cycle, decay = branch[-1], 0.02 * np.pi**2
    assert cycle.u.size == 162
    exact = np.exp(-2 * np.pi * np.array([0, 2 * (cycle["p"] - 1), decay, decay]))
    assert cycle.multipliers[:4] == pytest.approx(exact, rel=1e-4)


@pytest.mark.slow
def test_many_equal_unstable_multipliers_are_all_counted():
    """Beside a circle, 5 unknowns grow alike and 145 decay."""
    rates = np.append(np.full(5, 0.05), -np.linspace(0.5, 5, 145))

    def flow(u, p):
        growth = p - 1 - u[0] ** 2 - u[1] ** 2
        return np.append([growth * u[0] - u[1], growth * u[1] + u[0]], rates * u[2:])

    (branch,) = cf.cycles(cf.Equations(flow, np.zeros(152), {"p": 0.99}), "p", (0.9, 1.05), max_points=2)
    assert branch[-1].unstable == 5
    assert branch[-1].multipliers[:5] == pytest.approx(np.exp(0.1 * np.pi), rel=1e-6)


@pytest.mark.slow
def test_a_canonical_cycle_has_the_same_defect_and_value_on_a_fine_mesh():
    def cycle(elements):
        model = cf.Model(extends="pollution_1d", domain={"elements": elements})
        hopf = cf.trace(model, "rho", (0.5, 0.6)).hopf_points[1]
        return cf.cycles(hopf, "rho", (0.581, 0.6), tolerance=1e-4)[0][-1]

    coarse, fine = cycle(2), cycle(13)
    assert (fine.u.size, fine.defect, fine["rho"]) == (420, coarse.defect, 0.581)
    assert (fine.value, fine.period) == pytest.approx((coarse.value, coarse.period), rel=1e-6)


def test_a_mesh_whose_cycles_would_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setenv("CONTFISH_MEMORY", "0.2")
    with pytest.raises(cf.InputError, match=r"2,178 unknowns, and its cycles would need about [\d.]+ GB"):
        cf.cycles(waves(SQUARE | {"elements": 8}), "p", (0.9, 1.05))


@pytest.mark.slow
def test_a_flat_cycle_from_a_simulation_doubles_where_rosslers_does():
    rates = {"u": "-v - w", "v": "u + 0.2 * v", "w": "0.2 + w * (u - c)"}
    states = {name: {"rate": rate, "diffusion": 0.1} for name, rate in rates.items()}
    model = cf.Model(parameters={"c": 2.82}, domain=LINE | {"elements": 7}, states=states)
    start = {"u": 4, "v": 0, "w": 0.5}
    (family,) = cf.cycles(model, "c", (2.82, 4), start=start, stop="c > 2.84", tolerance=1e-3)
    assert [(point.kind, point["c"]) for point in family.events] == [("period-doubling", pytest.approx(2.832445, 1e-5))]
    assert (family[0].u.size, family[0].unstable, family[-1].unstable) == (171, 0, 1)
