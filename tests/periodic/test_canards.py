"""Slow-fast cycles, whose fronts move by many times their width along a family."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import contfish as cf
from contfish.continuation.branches.tracing import unexplained
from contfish.model.expressions.evaluation import evaluate
from contfish.records import PointRecord


def system(parameters, guesses, **rates):
    states = {name: {"rate": rate, "guess": guess} for (name, rate), guess in zip(rates.items(), guesses, strict=True)}
    return cf.Model(parameters=parameters, states=states)


def test_van_der_pols_canards_explode_where_their_series_says():
    """a = 1 − ε/8 − 3ε²/32 − 173ε³/1024 − … (Zvonkin and Shubin 1984, Russian Math. Surveys 39)."""
    model = system({"a": 1.1}, [1.1, -0.65], x="(y - x^3 / 3 + x) / 0.02", y="a - x")
    (branch,) = cf.cycles(model, "a", (0.9, 1.2))
    assert (branch.ends, len(branch.events)) == (("hopf", "range"), 1)
    assert len(branch) < 120
    canards = [cycle for cycle in branch if -1.5 < cycle["x.min"] < 0]
    assert len(canards) > 3
    for cycle in canards:
        assert cycle["a"] == pytest.approx(1 - 0.02 / 8 - 3 * 0.02**2 / 32 - 173 * 0.02**3 / 1024, abs=2e-7)

    def rates(t, u):
        return (u[1] - u[0] ** 3 / 3 + u[0]) / 0.02, 0.9 - u[0], (1 - u[0] ** 2) / 0.02

    last = branch[-1]
    *end, divergence = solve_ivp(rates, (0, last.period), [*last.u, 0], "LSODA", rtol=1e-11, atol=1e-12).y[:, -1]
    assert end == pytest.approx(last.u, abs=1e-7)
    assert np.log(last.multipliers[1].real) == pytest.approx(divergence, abs=1e-5)


@pytest.mark.slow
def test_a_gene_circuit_passes_a_front_that_is_small_beside_its_field():
    """The values are AUTO-07p's."""
    activation = "0.01 + 2 * (S * X)^3 / ((S * X)^3 + (9 * A)^3 + 20^3) - 0.05 * X"
    (branch,) = cf.cycles(system({"S": 1}, [1, 1], X=activation, A="(X - A) / 1000"), "S", (0.1, 20))
    assert [(point.kind, point["S"]) for point in branch.events] == [
        ("hopf", pytest.approx(11.1862469, abs=1e-7)),
        ("fold", pytest.approx(11.2404881, abs=1e-7)),
    ]
    assert (branch.ends[1], branch[-1]["S"]) == ("homoclinic", pytest.approx(9.0630883, abs=1e-6))
    assert len(branch) < 200


@pytest.mark.slow
def test_the_oregonators_stability_is_that_of_liouvilles_formula():
    """Its stiff decay must outweigh the growth along a canard, though the mesh need not resolve all of it."""
    model = system({"f": 0.3}, [0.7, 0.7], x="(x * (1 - x) - f * z * (x - 8e-4) / (x + 8e-4)) / 0.04", z="x - z")
    (branch,) = cf.cycles(model, "f", (0.2, 3))
    assert [point.kind for point in branch.events] == ["hopf", "fold", "hopf"]
    verdicts = set()
    for cycle in branch[1:-1]:
        t, x, z = (cycle.profiles[name] for name in "txz")
        divergence = np.trapezoid((1 - 2 * x - cycle["f"] * z * 16e-4 / (x + 8e-4) ** 2) / 0.04 - 1, t)
        if not abs(divergence) < 1:  # nearer to 0, the samples do not tell its sign
            verdicts.add((np.sign(divergence), cycle.unstable))
    assert verdicts == {(-1, 0), (1, 1)}


def test_a_cycle_is_born_among_rates_that_span_twelve_decades():
    """A reaction network whose Jacobian reaches 2.6e9, with a period of some 2,000."""
    rates = {
        "a": "2.8384448207706775e-9 * (352329755.5842909 - a) - 2.276606366932523e-10 * a - fast - k * a * d",
        "b": "29473.54319518398 * c - (0.01816749288551057 + 0.002345143593835089) * b + k * a * d",
        "c": "1.0000091094346868 * (1.0840959989613874 - b - c - d) - 29473.54319518398 * c + slow - fast",
        "d": "0.01816749288551057 * b - slow - k * a * d",
    }
    model = cf.Model(
        parameters={"k": 5.16e-4},
        define={"fast": "1601057615.0026472 * a * c", "slow": "2.499174147678733e-5 * d"},
        states={
            n: {"rate": r, "guess": g} for (n, r), g in zip(rates.items(), [1.66, 3.9e-3, 3.8e-10, 0.08], strict=True)
        },
    )
    (branch,) = cf.cycles(model, "k", (4e-4, 6e-4))
    assert (branch.ends, branch[0]["k"]) == (("hopf", "range"), pytest.approx(5.16073786e-4, rel=1e-7))
    last = branch[-1]

    def field(t, u):
        values = {"k": 6e-4, **dict(zip(rates, u, strict=True))}
        return [evaluate(state.sources["domain"], values) for state in model.spec.states.values()]

    path = solve_ivp(field, (0, last.period), last.u, "Radau", rtol=1e-7, atol=1e-7 * last.u)
    assert path.y[:, -1] == pytest.approx(last.u, rel=1e-4)


def test_a_cycles_unlocated_change_of_stability_is_not_blamed_on_a_control():
    stable = PointRecord("regular", {"f": 0.5}, {}, {"unstable": 0}, {}, {"multipliers": np.ones(1, complex)})
    (warning,) = unexplained([stable, replace(stable, measures={"unstable": 1})], "f")
    assert "fold within a stiff canard" in warning
    assert "control" not in warning
