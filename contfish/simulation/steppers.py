"""SciPy's stiff integrators for a flow: LSODA for banded Jacobians, and Radau IIA for other sparse ones.

On a steep ramp, or from a start at which the fast modes are at rest, LSODA may fail to notice that the flow is stiff,
and crawl or give up. Radau then takes over.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
import scipy.sparse as sp
from scipy.integrate import LSODA, OdeSolver, Radau

from contfish.linear.matrices import Sparse, as_matrix
from contfish.simulation.flow import Flow

_FEW = 300  # unknowns, up to which dense factors may be faster
_ROUNDING = 10 * np.finfo(float).eps


@contextmanager
def stepper(
    flow: Flow,
    rates: Callable,
    clock: Callable[[float], float],
    y: np.ndarray,
    span: float,
    stiff: bool,
    **options: Any,
) -> Iterator[OdeSolver]:
    """An integrator that runs from 0 to `span`.

    `clock` turns its times into the flow's. `stiff` asks for implicit steps alone.
    """
    method = _radau if flow.half_width is None else _banded_radau if stiff else _lsoda
    solver = method(flow, rates, clock, y, span, **options)
    try:
        yield solver
    finally:
        if isinstance(solver, LSODA):  # SciPy 1.17 never lets go of its work arrays, so they are emptied
            for work in (solver._lsoda_solver._integrator.rwork, solver._lsoda_solver._integrator.iwork):
                work.resize(0, refcheck=False)


def misses_stiffness(solver: OdeSolver) -> bool:
    """Whether LSODA keeps to its explicit method at the lowest orders, as it does where only stability limits a step.

    It judges stiffness by its errors, and these may be lost in rounding.
    """
    if not isinstance(solver, LSODA):
        return False
    order, method = solver._lsoda_solver._integrator.iwork[[13, 18]]  # NQU and MUSED in ODEPACK
    return bool(method == 1 and order <= 2)


def _lsoda(flow: Flow, rates: Callable, clock: Callable, y: np.ndarray, span: float, **options: Any) -> LSODA:
    w = flow.half_width
    return LSODA(rates, 0, y, span, lband=w, uband=w, jac=lambda t, y: flow.packed_jacobian(clock(t), y), **options)


def _banded_radau(flow: Flow, rates: Callable, clock: Callable, y: np.ndarray, span: float, **options: Any) -> Radau:
    def jacobian(elapsed: float, y: np.ndarray) -> np.ndarray | sp.csc_array:
        packed, w = flow.packed_jacobian(clock(elapsed), y), cast(int, flow.half_width)
        matrix = sp.dia_array((packed, np.arange(w, -w - 1, -1)), shape=(len(y), len(y)))
        return matrix.tocsc() if flow.space.spec.domain else matrix.toarray()

    def solve_above_rounding(factors: Any, b: np.ndarray) -> np.ndarray:
        """Solve, and drop corrections that are mere rounding.

        At rest on a ramp, a correction that is too small to change y would recur, and be taken for divergence.
        """
        correction = solve(factors, b)
        return np.where(np.abs(correction) < _ROUNDING * np.abs(solver.y), 0, correction)

    solver = Radau(rates, 0, y, span, jac=jacobian, **options)
    solve, solver.solve_lu = solver.solve_lu, solve_above_rounding
    return solver


def _radau(flow: Flow, rates: Callable, clock: Callable, y: np.ndarray, span: float, **options: Any) -> Radau:
    def jacobian(elapsed: float, y: np.ndarray) -> sp.csc_array:
        times = np.array([clock(elapsed)])
        matrix = _padded(flow.entire_jacobian(flow.nodal(y[None, :-1], times), times).sparse(), 0.0)
        matrix.data[~np.isfinite(matrix.data)] = 0.0
        return matrix

    # Its estimate is of order 3 and its steps of order 5. Hairer and Wanner's RADAU5 allows for that; SciPy does not.
    regularization = np.clip(0.1 * options["rtol"] ** (-1 / 3), 1, 15)
    options |= {"rtol": regularization * options["rtol"], "atol": regularization * options["atol"]}
    solver = Radau(rates, 0, y, span, jac=lambda *_: sp.eye_array(len(y), format="csc"), **options)
    # Its systems are (μ I − M⁻¹A) x = b, which are full. They are solved as (μ M − A) x = M b, with all unknowns in A.
    entire = flow.space.entire
    own = np.append(np.flatnonzero(~entire.massless), entire.size)
    spread = sp.eye_array(entire.size + 1, format="csc")[:, own]
    mass = spread @ _padded(flow.inertia, 1.0)
    solver.jac, solver.J = lambda elapsed, y, _rates: jacobian(elapsed, y), jacobian(0.0, y)
    solver.lu = Sparse if len(y) > _FEW else as_matrix
    solver.I, solver.solve_lu = mass @ spread.T, lambda matrix, b: matrix.solve(mass @ b)[own]
    return solver


def _padded(matrix: sp.sparray, corner: float) -> sp.csc_array:
    """The matrix with a row and a column for the value, which acts on nothing."""
    return sp.csc_array(sp.block_diag([matrix, [[corner]]]))
