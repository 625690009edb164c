"""The steady-state bifurcations of standard problems, with default settings.

The reactor's and the harvested prey's values are AUTO-07p's, and the catalyst's MatCont's. Those of the control
problems were computed independently from their equations. Each must hold to 2 in its last digit.
"""

from decimal import Decimal

import numpy as np
import pytest
import scipy.linalg as la
from scipy.interpolate import CubicSpline

import contfish as cf


def digits(text):
    return pytest.approx(float(text), abs=2 * 10.0 ** Decimal(text).as_tuple().exponent)


def events(branch):
    return [(event.kind, event[branch.varied[0]]) for event in branch.events]


@pytest.mark.parametrize(
    ("name", "parameter", "ends", "expected"),
    [
        ("reactor", "p1", (0, 0.3), "hopf 0.111153, fold 0.111565, fold 0.0995741, hopf 0.183833"),
        ("catalyst", "q2", (0.5, 2.5), "hopf 1.051558, fold 1.052200, fold 1.042049, hopf 1.040991"),
        ("shallow_lake", "b", (0.6, 0.8), "fold 0.72717947"),
        ("pollution", "rho", (0.5, 0.65), "hopf 0.58120515"),
        ("pollution_1d", "rho", (0.5, 0.6), "hopf 0.52901894, hopf 0.58120515"),
    ],
)
def test_the_events_of_the_first_branch(name, parameter, ends, expected):
    pairs = sorted((kind, float(value), value) for kind, value in map(str.split, expected.split(", ")))
    assert sorted(events(cf.trace(cf.load(name), parameter, ends))) == [(kind, digits(text)) for kind, _, text in pairs]


def test_bratu_folds_at_its_exact_value():
    branch = cf.trace(cf.load("bratu"), "lambda", (0, 4), stop="u.max > 4")
    assert events(branch) == [("fold", digits("3.513830719125"))]


def test_the_quota_folds_at_the_maximum_sustainable_yield():
    branch = cf.trace(cf.load("logistic_quota", r=0.8, M=100), "u", (0, 30))
    assert events(branch) == [("fold", pytest.approx(0.8 * 100 / 4, rel=1e-10))]


def test_the_frequency_of_the_pollution_cycle():
    (hopf,) = cf.trace(cf.load("pollution"), "rho", (0.5, 0.65)).events
    assert hopf.frequency == digits("0.16958116")


def test_lorenz():
    rest, convection = cf.trace(cf.load("lorenz"), "rho", (0, 30), all=True)
    hopf = ("hopf", pytest.approx(470 / 19, rel=1e-9))
    assert events(rest) == [("branch", pytest.approx(1, rel=1e-9))]
    assert events(convection) == [hopf, *events(rest), hopf]
    assert {point.criticality for point in convection.hopf_points} == {"subcritical"}


def test_the_harvested_prey():
    diagram = cf.trace(cf.load("harvested_prey"), "p", (0, 1), all=True)
    found = [(event.kind, event["p"]) for event in diagram.events]
    for kind, value in [("branch", "0.600000"), ("branch", "0.821904"), ("fold", "0.832929"), ("hopf", "0.671594")]:
        assert (kind, digits(value)) in found


def test_the_brusselator_has_a_hopf_point_for_each_wave():
    expected = [("hopf", pytest.approx(n * np.pi * (0.012 / 0.45) ** 0.5, rel=1e-7)) for n in (1, 2, 3)]
    assert events(cf.trace(cf.load("brusselator"), "L", (0.3, 1.7))) == expected


def lake_defect(point, cells=240):
    """By second-order differences and a dense eigenvalue solver, from the canonical system as derived by hand.

    With k = −1/λ and g = P²/(1 + P²):  P' = k − bP + g + DP_xx,  λ' = (ρ + b − g')λ + 2γP − Dλ_xx.
    """
    length, given = 2 * point["L"], point.parameters
    x = (np.arange(cells) + 0.5) * length / cells - length / 2
    profiles = point.profiles
    stock, costate = CubicSpline(profiles["x"], [profiles["P"], length * profiles["lambda_P"]], axis=1)(x)
    steps = np.diff(np.eye(cells), axis=0) * cells / length
    growth = np.diag(2 * stock / (1 + stock**2) ** 2 - given["b"]) - given["D"] * steps.T @ steps
    bend = np.diag(2 * given["gamma"] - costate * (2 - 6 * stock**2) / (1 + stock**2) ** 3)
    jacobian = np.block([[growth, np.diag(costate**-2)], [bend, given["rho"] * np.eye(cells) - growth]])
    return cells - int((la.eigvals(jacobian).real < 0).sum())


@pytest.mark.slow
def test_the_lake_has_four_patterned_branches():
    with pytest.warns(cf.ResultWarning, match="limit"):
        diagram = cf.trace(cf.load("shallow_lake_1d", b=0.68), "b", (0.67, 0.75), all=True, max_branches=8, max_depth=1)
    flat, *patterned = diagram[:5]
    births = [("branch", digits(b)) for b in ("0.727148", "0.726499", "0.721362", "0.682075")]
    assert events(flat) == [("fold", digits("0.72717947")), *births]
    for branch, birth in zip(patterned, births, strict=True):
        assert birth in events(branch)
        assert (branch.ends, branch.warnings) == (("range", "range"), ())
        assert branch[0]["P.max"] - branch[0]["P.min"] > 0.1
        assert branch[0].defect == lake_defect(branch[0])
    assert any(branch[0]["P.min"] > 1 for branch in diagram[5:])  # the muddy state, on a branch of its own


@pytest.mark.slow
def test_vegetation_forms_patterns_as_the_rain_fails():
    flat = cf.trace(cf.load("vegetation"), "R", (21.6, 34))
    assert (flat[-1]["v"], flat[-1]["w"]) == (digits("510.50714"), digits("9.213561"))
    assert events(flat) == [("branch", digits("21.852463"))]
    assert (flat[0].defect, flat[-1].defect) == (1, 0)
    with pytest.warns(cf.ResultWarning, match="limit"):
        _, patterned = cf.trace(flat[-1], "R", (21.6, 34), all=True, max_branches=2)
    assert (patterned["v.max"] > 2 * patterned["v.min"]).any()
    assert patterned.folds
    assert {0, 1} <= set(patterned["defect"])


@pytest.mark.slow
def test_all_seven_bistable_states_and_their_branches():
    """Values of staying at each state, from spectral methods."""
    known = [19.6432228, 13.4826919, 10.5671576, 8.9865778, 6.5627283, 5.6768266, 3.3340056]
    model = cf.load("coastal_bistable")
    states = cf.steady_states(model)[:7]
    assert [state.value for state in states] == pytest.approx(known, rel=1e-6)
    assert [state.defect for state in states] == [0, 1, 0, 0, 1, 1, 0]
    diagram = cf.trace(model, "rho", (0.001, 0.2), all=True)
    passed = sorted((point.value for branch in diagram for point in branch.at(rho=0.06)), reverse=True)
    assert [value for value in passed if value > 1e-6] == pytest.approx(known, rel=1e-6)
