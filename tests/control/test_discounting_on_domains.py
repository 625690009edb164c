"""A discount that moves on an interval, against a direct solution in cosines that shares no code with contfish."""

import casadi as ca
import numpy as np
import pytest

import contfish as cf

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*misses the tolerance")]

PLACES = (np.arange(8) + 0.5) / 4
COSINES = np.cos(np.pi / 2 * np.outer(PLACES, np.arange(8)))
LAPLACIAN = COSINES * -((np.pi / 2 * np.arange(8)) ** 2) @ np.linalg.inv(COSINES)


def best_value(discount, horizon, for_ever):
    """By Radau collocation. The last state is the discount that has accrued."""
    nodes = ca.collocation_points(4, "radau")
    slopes, _, weights = ca.collocation_coeff(nodes)
    program, value, last = ca.Opti(), 0, ca.DM(np.append(0.4 + 0.2 * np.cos(np.pi * PLACES / 2), 0))
    breaks = horizon * np.linspace(0, 1, 25) ** (3 if for_ever else 1.5)
    for begin, length in zip(breaks, np.diff(breaks), strict=False):
        states, roots = program.variable(9, 4), program.variable(8, 4)  # the roots are those of the catch
        v, rho = states[:8, :], discount(begin + length * ca.DM(nodes).T, ca.sum1(states[:8, :]) / 8)
        rates = v * (1 - v / (1 + 0.3 * np.cos(np.pi * PLACES / 2))) + 0.2 * LAPLACIAN @ v - roots**2
        program.subject_to(ca.horzcat(last, states) @ slopes == length * ca.vertcat(rates, rho))
        program.set_initial(v, 0.6)
        program.set_initial(states[8, :], 0.1 * begin)
        program.set_initial(roots, 0.45)
        earnings = ca.exp(-states[8, :]) * ca.sum1(roots) / 4
        value, last = value + length * earnings @ weights, states[:, -1]
    value += earnings[-1] / rho[-1] * for_ever + (not for_ever) * ca.exp(-last[8]) * ca.sum1(last[:8]) / 4
    if for_ever:
        program.subject_to(rates[:, -1] == 0)
    program.minimize(-value)
    program.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    return program.solve().value(value)


@pytest.mark.parametrize(
    ("written", "discount", "horizon"),
    [
        ("0.05 + 0.3 * exp(-3 * mean(v))", lambda t, mean: 0.05 + 0.3 * ca.exp(-3 * mean), None),
        ("0.05 + 0.3 * exp(-3 * mean(v))", lambda t, mean: 0.05 + 0.3 * ca.exp(-3 * mean), 6),
        ("0.1 + 0.5 / (1 + t)", lambda t, mean: 0.1 + 0.5 / (1 + t), 6),
        ("0.1 + 0.5 / (1 + t)", lambda t, mean: 0.1 + 0.5 / (1 + t), None),
    ],
    ids=["hazard", "hazard to a horizon", "declining to a horizon", "declining"],
)
def test_the_value_is_that_of_an_independent_solution(written, discount, horizon):
    state = {"rate": "v * (1 - v / (1 + 0.3 * cos(pi * x / 2))) - h", "diffusion": 0.2, "min": 0}
    model = cf.Model(
        domain={"shape": "interval", "x": [0, 2]},
        states={"v": state | {"initial": "0.4 + 0.2 * cos(pi * x / 2)"}},
        controls={"h": {"min": 0}},
        objective={"profit": "sqrt(h)", "discount": written, "horizon": horizon, "salvage": horizon and "v"},
    )
    path = cf.optimal_path(model)
    assert abs(path.value / best_value(discount, horizon or 120, not horizon) - 1) <= max(path.error, 1e-6) <= 2e-3
