"""Branch switching alone, with no search for other states. Every branch is known in closed form."""

from itertools import product

import numpy as np
import pytest

import contfish as cf


@pytest.fixture(autouse=True)
def without_search(monkeypatch):
    monkeypatch.setattr("contfish.api.verbs.steady.branches.states_across", lambda *arguments: ())


def diagram(residual, guess, p, **options):
    return cf.trace(cf.Equations(residual, guess, {"p": p}), "p", (-1, 1), all=True, **options)


def states_at(branches, p):
    """Each as often as it was traced."""
    return np.array(sorted((point.u.tolist() for branch in branches for point in branch.at(p=p)), key=rounded))


def rounded(u):
    return [float(f"{value:.5g}") * (abs(value) > 1e-12) for value in u]


@pytest.mark.parametrize("slopes", [(1, 1.1), (1.1, 1), (1, 1.002)])
@pytest.mark.parametrize("bend", [0, 1])
def test_a_nearly_tangent_crossing(slopes, bend):
    def residual(x, p):
        return (x - bend * p**2 - slopes[0] * p) * (x - bend * p**2 - slopes[1] * p)

    for branch, slope in zip(diagram(residual, [bend / 4 - slopes[0] / 2], -0.5), slopes, strict=True):
        assert branch["u"] == pytest.approx(bend * branch["p"] ** 2 + slope * branch["p"], abs=1e-8)
        assert branch.ends == ("range", "range")


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize("start", [0, 0.7])
def test_a_pitchfork_from_either_branch_in_any_unit(unit, start):
    found = diagram(lambda x, p: p * x - x**3 / unit**2, [start * unit], 0.49)
    assert len(found) == 2
    assert states_at(found, 0.25).ravel() / unit == pytest.approx([-0.5, 0, 0.5])
    assert max(map(len, found)) < 150


@pytest.mark.parametrize("units", [(1e-6, 1e6), (1e6, 1e-6)])
def test_a_field_that_the_mode_lacks_finds_its_scale_too(units):
    def residual(u, p):
        x, y = u / units
        return np.multiply(units, [x * (p - y), x**2 - y])

    _, parabola = diagram(residual, [0, 0], -0.5)
    assert states_at([parabola], 0.25) / units == pytest.approx(np.array([[-0.5, 0.25], [0.5, 0.25]]))
    assert len(parabola) < 200


@pytest.mark.parametrize(("guess", "p"), [([0, 0], -0.5), ([0.7, 0], 0.5), ([0.7, 0.7], 0.5), ([0, 0, 0], -0.5)])
def test_a_multiple_pitchfork_gives_all_its_branches(guess, p):
    found = diagram(lambda x, p: p * x - x**3, guess, p, max_depth=1, max_branches=14)
    assert [(event.kind, event.multiplicity) for event in found[0].events] == [("branch", len(guess))]
    assert states_at(found, 0.25) == pytest.approx(np.array(list(product([-0.5, 0, 0.5], repeat=len(guess)))))


def test_a_double_point_with_a_pitchfork_and_a_crossing_in_different_units():
    found = diagram(lambda u, p: [p * u[0] - 1e8 * u[0] ** 3, p * u[1] - 1e-3 * u[1] ** 2], [0, 0], -0.5)
    assert states_at(found, 0.25) == pytest.approx(np.array(list(product([-5e-5, 0, 5e-5], [0, 250]))))


def test_a_vertical_branch():
    _, line = diagram(lambda x, p: p * x, [0], -0.5)
    assert line.ends == ("unbounded", "unbounded")
    assert line["p"] == pytest.approx(0, abs=1e-12)


def test_a_continuum_that_a_symmetry_makes_is_left_out_with_a_warning():
    with pytest.warns(cf.ResultWarning, match="continuum"):
        assert len(diagram(lambda x, p: p * x - x * (x @ x), [0, 0], -0.5)) == 1


def test_a_value_close_to_the_branch_point_is_solved_at():
    _, line = diagram(lambda x, p: x * (p - x), [0], -0.5, at=[0.0, 1e-5])
    assert [point["u"] for point in line.events if point["p"] > 1e-9] == pytest.approx([1e-5])


def test_the_half_beyond_a_state_bound_is_left_out():
    model = cf.Model(parameters={"p": -0.5}, states={"x": {"rate": "x * (p - x)", "min": 0}})
    _, line = cf.trace(model, "p", (-1, 1), all=True)
    assert line.ends == ("state-bound", "range")
    assert line["x"] == pytest.approx(line["p"], abs=1e-9)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_the_modes_of_a_reaction_diffusion_equation(unit):
    """u'' + p·u − u³ = 0 on (0, π), with u = 0 at the ends, has a pitchfork at each p = n² with n − 1 zeros."""
    states = {"u": {"rate": "p * u - u^3 / unit^2", "diffusion": 1, "fixed": {"boundary": 0}, "guess": 0}}
    model = cf.Model(parameters={"p": 0, "unit": unit}, domain={"shape": "interval", "x": [0, "pi"]}, states=states)
    _, *modes = cf.trace(model, "p", (0, 10), all=True)
    assert [[event["p"] for event in mode.events] for mode in modes] == [[pytest.approx(n**2)] for n in (1, 2, 3)]
    assert [set(mode["unstable"]) for mode in modes] == [{0}, {1}, {2}]


def test_a_discretized_equation_whose_mode_vanishes_at_a_node():
    """The same, by differences on 31 nodes, where the pitchforks are at (2 sin(nh/2) / h)²."""
    h = np.pi / 32
    equations = cf.Equations(lambda u, p: np.diff(np.pad(u, 1), 2) / h**2 + p * u - u**3, np.zeros(31), {"p": 2})
    _, mode = cf.trace(equations, "p", (2, 6), all=True)
    assert (mode.ends, [event["p"] for event in mode.events]) == (
        ("range",) * 2,
        [pytest.approx((2 * np.sin(h) / h) ** 2)],
    )
    assert len(mode) < 200
