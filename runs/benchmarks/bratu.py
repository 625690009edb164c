"""The 1D Bratu branch at 1,000 unknowns, to max u = 4, with stability and the fold located; beside bice.

Both sides get the same finite differences and exact Jacobian. The error is that of the fold of those
differences. Bice takes about as many points as contfish, and asks for as few eigenvalues.
"""

import importlib.util

import numpy as np
import scipy.sparse as sp
from timing import race

import contfish as cf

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


def with_contfish() -> float:
    return with_differences().folds[0]["load"]


def with_elements() -> float:
    model = cf.Model(extends="bratu", domain={"elements": SIZE // 4, "degree": 4})
    return cf.trace(model, "lambda", (0, 4), stop="u.max > 4").folds[0]["lambda"]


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
    stepper.ds, stepper.adapt_stepsize, stepper.fd_epsilon = 1.25, False, 1e-5
    while problem.u.max() < 4:
        problem.continuation_step()
    return max(point.p for point in problem.bifurcation_diagram.active_branch.solutions)


def main() -> None:
    fold = discrete_fold()
    contenders = {"contfish, the same differences": lambda: abs(with_contfish() / fold - 1)}
    if importlib.util.find_spec("bice"):
        contenders["bice"] = lambda: abs(with_bice() / fold - 1)
    else:
        print("bice is not installed, and is skipped.")
    contenders["contfish, its own elements"] = lambda: abs(with_elements() / EXACT_FOLD - 1)
    race("Bratu, 1,000 unknowns, with stability", contenders)


if __name__ == "__main__":
    main()
