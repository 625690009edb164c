"""Best paths of mechanics and chemical engineering."""

import numpy as np
import sympy
from methods import flow, least_cost, maximum, root, until
from scipy import linalg, optimize


def goddard() -> float:
    """Full thrust, a singular arc until the fuel is gone, and a coast. The time of the first switch is optimized.

    With x' = f + u g in three states, the singular thrust keeps g, [f, g] and [f + u g, [f, g]] in one plane.
    """
    x = h, v, m = sympy.symbols("h v m")
    f = sympy.Matrix([v, -310 * v**2 * sympy.exp(-500 * (h - 1)) / m - 1 / h**2, 0])
    g = sympy.Matrix([0, 1 / m, -2])

    def bracket(a: sympy.Matrix, b: sympy.Matrix) -> sympy.Matrix:
        return b.jacobian(x) * a - a.jacobian(x) * b

    fg = bracket(f, g)
    normal = g.cross(fg)
    singular = -normal.dot(bracket(f, fg)) / normal.dot(bracket(g, fg))
    full, eased, coast = (sympy.lambdify(["t", x], list(f + u * g), cse=True) for u in (3.5, singular, 0))

    def climb(switch: float) -> float:
        arc = flow(
            eased, (switch, 0.2), flow(full, (0, switch), [1, 0, 1]).y[:, -1], events=until(lambda t, y: y[2] - 0.6)
        )
        return flow(coast, (arc.t[-1], 0.2), arc.y[:, -1]).y[0, -1] - 1

    return maximum(climb, 0.02, 0.03)


def van_der_pol_control() -> float:
    def rates(t: float, x: np.ndarray, u: np.ndarray) -> list[np.ndarray]:
        v, y = x
        return [(1 - y**2) * v - y + u, v, v**2 + y**2 + u**2]

    return least_cost(rates, [0, 1], 10, (-0.75, 1), [0.0])


def stirred_tank() -> float:
    """The guess 1 leads to the other local optimum, 0.2444. The bounds only keep the steps finite."""

    def rates(t: float, x: np.ndarray, u: np.ndarray) -> list[np.ndarray]:
        T, C = x
        reaction = (C + 0.5) * np.exp(25 * T / (T + 2))
        return [reaction - (2 + u) * (T + 0.25), 0.5 - C - reaction, T**2 + C**2 + 0.1 * u**2]

    return least_cost(rates, [0.09, 0.09], 0.78, (-1, 10), [1.0, 2.0])


def catalyst_mixing() -> float:
    """The blend is 1, a constant, and 0. The constant and both switches are optimized, with matrix exponentials."""

    def left(choice: np.ndarray) -> float:
        first, blend, second = choice
        x = np.array([1.0, 0.0])
        for u, length in (1, first), (blend, second - first), (0, 1 - second):
            x = linalg.expm(length * np.array([[-u, 10 * u], [u, -9 * u - 1]])) @ x
        return x.sum()

    return 1 - optimize.minimize(left, [0.1, 0.3, 0.7], method="Nelder-Mead", tol=1e-12).fun


def swing_up() -> float:
    """The cheapest of the extremals that shooting finds from a grid of first torques and their slopes.

    Pontryagin's conditions are u'' = −u cos(angle).
    """

    def rates(t: float, y: np.ndarray) -> np.ndarray:
        angle, speed, u, slope, _ = y.reshape(5, -1)
        return np.ravel([speed, u - np.sin(angle), slope, -u * np.cos(angle), u**2])

    def ends(first: np.ndarray, **options: float) -> np.ndarray:
        """The two misses and the cost."""
        zero = np.zeros_like(first[0])
        y = flow(rates, (0, 12), np.ravel([zero, zero, *first, zero]), t_eval=[12], **options).y.reshape(5, -1)
        return np.array([y[0] - np.pi, y[1], y[4]])

    grid = np.reshape(np.meshgrid(*2 * [np.linspace(-0.8, 0.8, 120)]), (2, -1))
    first = grid[:, np.argsort(np.hypot(*ends(grid, rtol=1e-6, atol=1e-8)[:2]))[:100]]
    for _ in range(25):  # Newton's method on all at once, with short steps
        moved = np.hstack([first + step for step in 1e-40j * np.eye(2)[:, :, None]])
        found = ends(moved, rtol=1e-11).reshape(3, 2, -1).T  # guesses × directions × quantities
        misses, costs = found[:, 0, :2].real, found[:, 0, 2].real
        first -= np.linalg.solve(1e40 * found[:, :, :2].imag.mT, misses[:, :, None])[:, :, 0].T.clip(-0.02, 0.02)
    return costs[np.hypot(*misses.T) < 1e-9].min()


def fuller() -> float:
    """The force switches on y = −γ v |v|. Each arc is the last one scaled down, and all end before t = 4."""
    gamma = np.sqrt((np.sqrt(33) - 1) / 24)
    y, v, cost = 1.0, 0.0, 0.0
    for _ in range(12):  # each arc has u = −1, and is then mirrored
        speed = np.sqrt((y + v**2 / 2) / (gamma + 0.5))
        cost += (np.polynomial.Polynomial([y, v, -0.5]) ** 2).integ()(v + speed)
        y, v = -gamma * speed**2, speed
    return cost


def least_fuel() -> float:
    """Two equal burns, at the start and at the end."""
    burn = root(lambda t: 22 / 450 * t * (600 - t) - 2000, 0, 300)
    return 2 * burn * 22 / 2200


def optical_trap() -> float:
    """The cost is γ ∫ (z' + a z)² dt with a = spring / γ, whose least is that of z ∝ sinh(a t)."""
    friction, a = 2e-8, 4e-7 / 2e-8
    return friction * a * 3e-7**2 * (1 + 1 / np.tanh(a * 0.1))


def four_storeys() -> float:
    """The algebraic Riccati equation, with the force and the cost divided by the mass."""
    m, k, c = 3.5e5, 3.4e8, 3e5
    springs = np.eye(4, k=1) + np.eye(4, k=-1) - np.diag([2, 2, 2, 1])
    A = np.block([[np.zeros((4, 4)), np.eye(4)], [k / m * springs, -c / m * np.eye(4)]])
    P = linalg.solve_continuous_are(A, np.eye(8)[:, [4]], np.diag([0] * 4 + [1] * 4), [[1e-8 * m]])
    x = np.array([0.01, 0.02, 0.03, 0.04, 0, 0, 0, 0])
    return m * x @ P @ x
