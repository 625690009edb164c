"""Steady states, their bifurcations, and cycles."""

import numpy as np
from methods import Function, flow, jacobian, root
from scipy import optimize


def _growth(rates: Function, state: list[float]) -> float:
    """The greatest real part among the eigenvalues."""
    return np.linalg.eigvals(jacobian(rates, np.array(state))).real.max()


def _period(rates: Function, start: list[float], level: float, time: float) -> float:
    """That of a stable cycle: the time between the last two rises of the first state through a level."""

    def rise(t: float, y: np.ndarray) -> float:
        return y[0] - level

    rise.direction = 1
    return np.diff(flow(rates, (0, time), start, events=rise).t_events[0])[-1]


def endemic_measles() -> tuple[list[float], list[int]]:
    N, beta, sigma, gamma, mu = 5e7, 3, 0.125, 0.2, 4e-5
    susceptible = N * (sigma + mu) * (gamma + mu) / (beta * sigma)
    return [susceptible, N / 2], [0, 1]


def herd_immunity() -> list[float]:
    return [1 - endemic_measles()[0][0] / 5e7]


def toggle_switch() -> list[float]:
    """Off the diagonal u v = 1 and u + v = a."""
    return sorted([*np.roots([1, -5, 1]), root(lambda u: u + u**3 - 5, 0, 5)])


def receptor_binding() -> list[float]:
    """(5 − C)(2 − C) = C koff / kon, in nanomoles a litre."""
    return [1e-9 * np.roots([1, -(7 + 0.5 / 2e7 * 1e9), 10]).min()]


def schlogl() -> list[float]:
    inflow = np.polynomial.Polynomial([0, 3.5, -0.015, 1.6667e-5])
    return sorted(inflow(inflow.deriv().roots()))


def hodgkin_huxley() -> list[float]:
    """The steady states are a graph over the voltage."""

    def gates(V: float) -> np.ndarray:
        opening = [-0.1 * (V + 40) / np.expm1(-(V + 40) / 10), 0.07 * np.exp(-(V + 65) / 20)]
        opening.append(-0.01 * (V + 55) / np.expm1(-(V + 55) / 10))
        closing = [4 * np.exp(-(V + 65) / 18), 1 / (1 + np.exp(-(V + 35) / 10)), 0.125 * np.exp(-(V + 65) / 80)]
        return np.array([opening, closing])

    def rates(y: np.ndarray) -> np.ndarray:
        V, m, h, n = y
        opening, closing = gates(V)
        current = 120 * m**3 * h * (V - 50) + 36 * n**4 * (V + 77) + 0.3 * (V + 54.387)
        return np.r_[-current, opening * (1 - y[1:]) - closing * y[1:]]

    def rest(V: float) -> np.ndarray:
        return np.r_[V, gates(V)[0] / gates(V).sum(axis=0)]

    voltages = [root(lambda V: _growth(rates, rest(V)), *ends) for ends in ((-64, -56), (-50, -41))]
    return [-rates(rest(V))[0] for V in voltages]


def oregonator() -> list[float]:
    k1, k2, k3, k4 = 1.34 * 0.06, 1.6e9, 8e3 * 0.06, 4e7

    def growth(f: float) -> float:
        def rates(y: np.ndarray) -> list[float]:
            X, Y, Z = y
            return [(k1 - k2 * X) * Y + k3 * X - 2 * k4 * X**2, f * Z - (k1 + k2 * X) * Y, k3 * X - Z]

        X = np.roots([2 * k4 * k2, 2 * k4 * k1 - (1 - f) * k3 * k2, -(1 + f) * k3 * k1]).max()
        return _growth(rates, [X, f * k3 * X / (k1 + k2 * X), k3 * X])

    return [root(growth, 0.3, 1), root(growth, 1, 3)]


def elastica() -> list[float]:
    return [2.1e4 * (n * np.pi / 3) ** 2 for n in (1, 2, 3)]


def schnakenberg() -> list[float]:
    """The mode of wavenumber k is neutral where (0.8 − k²)(1 + d k²) = 1.8."""
    squares = (np.pi * np.array([1, 2, 3]) / 12) ** 2
    return sorted((1.8 / (0.8 - squares) - 1) / squares)


def enrichment() -> tuple[list[float], list[float]]:
    """The Hopf point is where the hares' level, 8000, is at the top of their nullcline."""

    def rates(t: float, y: np.ndarray) -> list[float]:
        H, P = y
        eaten = 300 * H * P / (8000 + H)
        return [1.6 * H * (1 - H / 50000) - eaten, 0.004 * eaten - 0.6 * P]

    return [8000 + 2 * 8000], [_period(rates, [8000, 20], 8000, 300)]


def van_der_pol() -> list[float]:
    return [_period(lambda t, y: [y[1], (8 - y[0] ** 2) * y[1] - y[0]], [5, 0], 0, 80)]


def rossler() -> list[float]:
    """Shooting from the plane x = 0, with the condition that a multiplier is −1."""

    def misses(unknowns: np.ndarray) -> np.ndarray:
        *start, period, a = unknowns

        def rates(t: float, u: np.ndarray) -> np.ndarray:
            x, y, z = u[:3]
            linear = np.array([[0, -1, -1], [1, a, 0], [z, 0, x - 4]])
            return np.r_[-y - z, x + a * y, 2 + z * (x - 4), (linear @ u[3:].reshape(3, 3)).ravel()]

        end = flow(rates, (0, period), np.r_[0, start, np.eye(3).ravel()]).y[:, -1]
        return np.r_[end[:3] - [0, *start], np.linalg.det(end[3:].reshape(3, 3) + np.eye(3))]

    return [optimize.fsolve(misses, [-4, 0.45, 6.2, 0.33], xtol=1e-11)[-1]]


def school_terms() -> list[float]:
    """Shooting in the logarithms, term and holidays apart, with the condition that a multiplier is −1."""

    def rates(t: float, y: np.ndarray, beta: float) -> list[float]:
        return [0.02 * np.expm1(-y[0]) - beta * np.exp(y[1]), beta * np.exp(y[0]) - 73.02]

    def misses(unknowns: np.ndarray) -> np.ndarray:
        start, swing = unknowns[:2], unknowns[2]

        def year(y: np.ndarray) -> np.ndarray:
            y = flow(rates, (0, 0.75), y, args=(1250 * (1 + swing / 3),)).y[:, -1]
            return flow(rates, (0.75, 1), y, args=(1250 * (1 - swing),)).y[:, -1]

        return np.r_[year(start) - start, np.linalg.det(jacobian(year, start) + np.eye(2))]

    return [optimize.fsolve(misses, [np.log(0.056), np.log(3e-5), 0.12], xtol=1e-11)[-1]]


def chua_atan() -> list[float]:
    """The steady states are the roots of h."""
    x = root(
        lambda x: 2 * x - 3 * ((x + 1) * np.arctan(10 * (x + 1)) - (x - 1) * np.arctan(10 * (x - 1))) / np.pi, 1, 2
    )
    return [-x, 0, x]
