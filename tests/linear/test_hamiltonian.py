"""The halved eigenvalue problem of a canonical system, against closed forms and against LAPACK on the whole."""

import numpy as np
import pytest

import contfish as cf
from contfish.api.problems.steady import discretized
from contfish.linear.eigenvalues import Tracker, all_eigenvalues
from contfish.linear.eigenvalues.hamiltonian import PairedSpectrum
from contfish.linear.matrices import Banded

RHO = 0.05


def regulator(growth, weight, unit=1.0, **state):
    """A mode with the rate a has the eigenvalues ρ/2 ± √((a − ρ/2)² + weight)."""
    return cf.Model(
        domain={"shape": "interval", "x": [0, np.pi], "elements": 6},
        states={"v": {"rate": f"{growth} * v + {unit} * k", "diffusion": 1, **state}},
        controls={"k": {}},
        objective={"discount": RHO, "profit": f"-({weight}) * (v / {unit})^2 - k^2"},
    )


def pencil(model):
    space = discretized(model)
    galerkin = space.at({})
    return galerkin.jacobian(np.linspace(0.4, 0.6, space.size)), galerkin.mass, galerkin.discount, space.fields


def halved(jacobian, mass, discount, fields):
    solver = PairedSpectrum.near(jacobian, mass, discount, fields, all_eigenvalues(jacobian, mass))
    return solver.eigenvalues(jacobian, mass, discount)


@pytest.mark.parametrize(("weight", "unit"), [(1, 1), (1, 1e6), (0, 1), (-2, 1e-5)])
def test_the_modes_of_a_regulator_in_any_units(weight, unit):
    values = halved(*pencil(regulator(1.5, weight, unit)))
    offsets = np.sqrt((1.5 - np.arange(4) ** 2 - RHO / 2) ** 2 + weight + 0j)
    for exact in RHO / 2 + np.append(offsets, -offsets):
        assert np.abs(values - exact).min() < 1e-9


@pytest.mark.parametrize(
    "model",
    [
        lambda: cf.load("coastal_predator_prey"),
        lambda: regulator(1, 1, fixed={"left": 0}, velocity=2),
        lambda: cf.Model(extends=regulator(1, 1), domain={"periodic": ["x"]}),
    ],
    ids=["two states", "a current", "double modes"],
)
def test_all_eigenvalues_are_those_of_the_whole(model):
    jacobian, mass, *rest = pencil(model())
    values, whole = halved(jacobian, mass, *rest), all_eigenvalues(jacobian, mass)
    assert np.sort(values.real) == pytest.approx(np.sort(whole.real), rel=1e-7, abs=1e-10)
    assert np.sort(values.imag) == pytest.approx(np.sort(whole.imag), rel=1e-5, abs=1e-7)


def test_a_pencil_that_is_not_hamiltonian_goes_to_lapack():
    jacobian, mass, discount, fields = pencil(regulator(1, 1))
    other = Banded(jacobian.band + 1e-6 * mass.band * (fields == 0))
    tracker = Tracker()
    tracker.strip(jacobian, mass, discount, fields)
    assert halved(other, mass, discount, fields) is None
    assert tracker.strip(other, mass, discount, fields) == pytest.approx(Tracker().strip(other, mass, discount), 1e-14)
