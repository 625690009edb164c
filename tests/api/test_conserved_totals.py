"""Models that conserve a sum of their states keep that of their start."""

import numpy as np
import pytest

import contfish as cf
from contfish.steady.conserved.laws import Conservation
from contfish.steady.equations import EquationsProblem


def two_forms(**start):
    """Two compartments, of the volumes V and 1. Without the leak d, V·a + b is conserved."""
    first, second = ({key: value * i for key, value in start.items()} for i in (1, 3))
    states = {"a": {"rate": "(b - k * a) / V", **first}, "b": {"rate": "k * a - b - d * (b - 0.2)", **second}}
    return cf.Model(parameters={"k": 1, "V": 2, "d": 0}, states=states)


def switch(domain=None):
    """An active form that recruits the inactive one. Its folds are those of T = a + a/(k + a²/(1 + a²))."""
    active, inactive = ({"diffusion": d} if domain else {} for d in (0.01, 1))
    states = {"a": {"rate": "f", "initial": 0.01, **active}, "b": {"rate": "-f", "initial": "T - 0.01", **inactive}}
    define = {"f": "b * (k + a^2 / (1 + a^2)) - a"}
    return cf.Model(parameters={"T": 2, "k": 0.01}, define=define, states=states, **(domain or {}))


def fold_totals(k):
    squares = np.roots([(1 + k) ** 2 + (1 + k), 2 * k * (1 + k) + 2 * k - 1, k**2 + k])
    return sorted(np.sqrt(squares) * (1 + 1 / (k + squares / (1 + squares))), reverse=True)


@pytest.mark.parametrize(("name", "key"), [("k", "guess"), ("V", "initial")])
def test_a_branch_keeps_the_total_of_the_start_and_has_no_false_event(name, key):
    branch = cf.trace(two_forms(**{key: 1}), name, (0.1, 6))
    assert (branch.ends, branch.events) == (("range", "range"), [])
    assert branch["a"] == pytest.approx((branch["V"] + 3) / (branch["V"] + branch["k"]), rel=1e-10)
    assert branch[0].eigenvalues == pytest.approx([-1 - branch[0]["k"] / branch[0]["V"]])
    assert branch[0].derivatives("k")["a"] == pytest.approx(-branch[0]["a"] / (branch[0]["V"] + branch[0]["k"]))
    assert (branch[0].family, branch[0].unstable) == (1, 0)


def test_a_point_brings_its_own_total_also_from_a_file(tmp_path):
    (member,) = cf.steady_states(two_forms())
    cf.trace(member, "k", (0.5, 2), file=tmp_path / "forms.h5")
    with cf.open(tmp_path / "forms.h5") as stored:
        (point,) = stored["b1"].at(k=1.7)
    assert 2 * point["a"] + point["b"] == pytest.approx(2 * member["a"] + member["b"], rel=1e-10)


def test_a_total_that_is_conserved_only_at_the_start_is_not_held():
    branch = cf.trace(two_forms(initial=1), "d", (0, 1))
    assert branch["b"] == pytest.approx(0.2)


def test_the_total_may_be_the_parameter():
    branch = cf.trace(switch(), "T", (1.5, 9))
    assert [event.kind for event in branch.events] == ["fold", "fold"]
    assert [fold["T"] for fold in branch.folds] == pytest.approx(fold_totals(0.01), rel=1e-9)


def test_the_search_finds_every_state_with_the_total_of_the_start():
    states = cf.steady_states(switch().with_parameters({"T": 4}))
    assert [state["a"] + state["b"] for state in states] == pytest.approx([4] * 3)
    assert [state.unstable for state in states] == [0, 0, 1]


def test_a_closed_domain_has_the_folds_of_the_reactions_and_the_branch_points_of_its_waves():
    branch = cf.trace(switch({"domain": {"x": [0, 0.5]}}), "T", (1.5, 9))
    assert branch["a"] + branch["b"] == pytest.approx(branch["T"], rel=1e-10)
    assert [fold["T"] for fold in branch.folds] == pytest.approx(fold_totals(0.01), rel=1e-8)
    crossings = [event for event in branch.events if event.kind == "branch"]
    assert len(crossings) == 2
    for point in crossings:
        a, b = point["a"], point["b"]
        by_a, by_b = 2 * a * b / (1 + a**2) ** 2 - 1, a / b
        assert (by_a - 0.01 * by_b) / 0.01 == pytest.approx((np.pi / 0.5) ** 2, rel=1e-6)


def test_a_stock_that_starts_as_a_step_keeps_its_size_in_a_current():
    state = {"rate": 0, "diffusion": 1, "velocity": "c", "initial": "3 * (x < 0.37)"}
    branch = cf.trace(cf.Model(parameters={"c": 1}, domain={"x": [0, 1]}, states={"v": state}), "c", (0.5, 4))
    assert branch["v.left"] == pytest.approx(1.11 * branch["c"] / np.expm1(branch["c"]), rel=1e-7)


def test_a_continuum_that_no_total_explains_is_refused():
    rates = {"S": "-b * S * I", "I": "b * S * I - I", "R": "I"}
    model = cf.Model(parameters={"b": 2}, states={name: {"rate": rate, "guess": 0.3} for name, rate in rates.items()})
    with pytest.raises(cf.ComputationError, match="continuum of steady states at every b"):
        cf.trace(model, "b", (0.5, 3))


@pytest.mark.parametrize("seed", range(20))
def test_the_laws_of_a_network_are_found_whatever_its_rates(seed):
    """They are the left null space of its stoichiometry. The rate constants span ten decades."""
    random = np.random.default_rng(seed)
    used, made = (random.multinomial(2, np.ones(8) / 8, 3 + seed % 6) for _ in range(2))
    used = np.unique(used, axis=0)  # two reactions of the same reactants are one
    constants, changes = 10 ** random.uniform(-5, 5, len(used)), (made[: len(used)] - used).T
    equations = cf.Equations(lambda u, p: changes @ (constants * (u**used).prod(axis=1)), np.ones(8), {})
    problem = EquationsProblem(equations, None)
    conservation = Conservation(problem.operator, problem.fields, equations.guess, {})
    assert len(conservation) == 8 - np.linalg.matrix_rank(changes)
    assert not conservation or conservation.laws({}) @ changes == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_cycles_are_those_of_the_model_without_its_conserved_pool():
    """A Brusselator that is fed from a pool w, to which it returns what it loses."""

    def brusselator(pool, **more):
        rates = {"x": f"0.02 * ({pool}) - (b + 1) * x + x^2 * y", "y": "b * x - x^2 * y"}
        states = {name: {"rate": rate, "initial": 2} for name, rate in rates.items()}
        return cf.Model(parameters={"b": 6}, states=states | more)

    whole = brusselator("w", w={"rate": "x - 0.02 * w", "initial": 96})
    for total, start in ((100, None), (90, {"x": 1, "y": 1, "w": 88})):
        (found,) = cf.cycles(whole, "b", (3, 6.5), at=6, start=start)[0].at(b=6)
        (known,) = cf.cycles(brusselator(f"{total} - x - y"), "b", (3, 6.5), at=6)[0].at(b=6)
        assert found.period == pytest.approx(known.period, rel=1e-5)
        assert found.multipliers == pytest.approx(known.multipliers, abs=1e-5)
