"""The 1D Bratu branch at 1,000 unknowns, through the fold to max u = 4. Peers take about as many points as contfish.

As a model, contfish also estimates each point's error on a finer mesh, which no peer does. Beside bice, both sides
get the same finite differences and exact Jacobian, and the error is that of the fold of those differences.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from timing import Row, Timed, apart, growth, installed, race

import contfish as cf
from peers import with_auto

SIZE = 1000
EXACT_FOLD = 3.513830719125
LAPLACIAN = sp.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(SIZE, SIZE), format="csr") * (SIZE + 1) ** 2


def residual(u: np.ndarray, load: float) -> np.ndarray:
    return LAPLACIAN @ u + load * np.exp(u)


def jacobian(u: np.ndarray, load: float) -> sp.csr_matrix:
    matrix = LAPLACIAN.copy()
    matrix.data[::3] += load * np.exp(u)  # the diagonal
    return matrix


def discrete_fold() -> float:
    """By marching from the middle, which shares nothing with either contender."""
    from scipy.optimize import brentq, minimize_scalar

    def end(peak: float, load: float) -> float:
        u, slope = peak, 0.0
        for _ in range(SIZE // 2):
            slope -= load * np.exp(u) / (SIZE + 1) ** 2
            u += slope
        return u

    return -minimize_scalar(lambda peak: -brentq(lambda load: end(peak, load), 1, 5, xtol=1e-14), (1.0, 1.4)).fun


def with_differences() -> cf.Branch:
    equations = cf.Equations(residual, np.zeros(SIZE), {"load": 0.0}, jacobian)
    return cf.trace(equations, "load", (0, 4), stop="u.max > 4")


def with_elements(size: int = SIZE, stability: bool = True) -> cf.Branch:
    model = cf.Model(extends="bratu", domain={"elements": size // 4, "degree": 4})
    spacing = None if stability else {"u.max": 0.1}
    return cf.trace(model, "lambda", (0, 4), stop="u.max > 4", stability=stability, max_step=spacing)


def error(branch: cf.Branch, exact: float = EXACT_FOLD) -> float:
    (fold,) = branch.folds
    return abs(fold[branch.varied[0]] / exact - 1)


def with_bice() -> float:
    import bice

    class Bratu(bice.Equation):
        load = 0.0

        def rhs(self, u: np.ndarray) -> np.ndarray:
            return residual(u, self.load)

        def jacobian(self, u: np.ndarray) -> sp.csr_matrix:
            return jacobian(u, self.load)

    equation, problem = Bratu(shape=(SIZE,)), bice.Problem()
    problem.add_equation(equation)
    problem.continuation_parameter = (equation, "load")
    problem.settings.neigs, problem.settings.always_locate_bifurcations = 4, True
    stepper = problem.continuation_stepper
    stepper.ds, stepper.adapt_stepsize, stepper.fd_epsilon = 2.5, False, 1e-5
    while problem.u.max() < 4:
        problem.continuation_step()
    return max(point.p for point in problem.bifurcation_diagram.active_branch.solutions)


def with_stability(tiny: bool) -> Iterator[Row]:
    size, rounds = (160, 0) if tiny else (SIZE, 5)
    contenders = {"contfish": lambda: error(with_elements(size))}
    if not tiny and installed("pyoomph"):
        from peers.with_pyoomph import Bratu

        peer = Bratu(1, SIZE // 2)
        contenders["pyoomph"] = lambda: abs(peer.events(0.125, lambda u, _: u.max() > 4)[0] / EXACT_FOLD - 1)
    yield from race("Bratu 1D with stability, as a model", contenders, rounds)
    fold = discrete_fold()
    contenders = {"contfish": lambda: error(with_differences(), fold)}
    if not tiny and installed("bice"):
        contenders["bice"] = lambda: abs(with_bice() / fold - 1)
    yield from race("Bratu 1D with stability, as `Equations`", contenders, rounds)


def without_stability(tiny: bool) -> list[Row]:
    contenders = {"contfish": lambda: error(with_elements(160 if tiny else SIZE, stability=False))}
    if not tiny and with_auto.installed():
        mesh = {"NDIM": 2, "IPS": 4, "NBC": 2, "NINT": 0, "NTST": SIZE // 8, "NCOL": 4, "IAD": 0}
        program = with_auto.Program("bratu", **mesh, ICP=[1, 2], ISP=0, DS=0.1, DSMAX=0.34, UZSTOP={2: 4.0})

        def auto() -> Timed:
            run = program.run()
            assert np.diff([row[3] for row in run.table]).max() <= 0.1
            return Timed(run.seconds, abs(run.parameters_of(5)[0] / EXACT_FOLD - 1))

        contenders["AUTO-07p"] = auto
    return race("Bratu 1D, no eigenvalues, steps of 0.1 in max u", contenders, 0 if tiny else 5)


def points_at(size: int) -> int:
    return len(with_elements(size))


def rows(tiny: bool) -> Iterator[Row]:
    yield from with_stability(tiny)
    yield from without_stability(tiny)
    if not tiny:
        small, large = (apart(points_at, size, warming=(200,)) for size in (SIZE, 10 * SIZE))
        yield growth("Bratu 1D at 10,000 unknowns", small, large)
