"""Best paths of fisheries, pests, medicine and epidemics."""

import numpy as np
from methods import flow, integral, least_cost, maximum, root, stable_manifold, until


def _budworm(N: float) -> list[float]:
    """The costs, H/ρ, of eradication and of the paths to the refuge and to the outbreak; ∞ where there is none."""
    c, rho = 36, 0.1

    def rates(y: np.ndarray) -> list[float]:
        N, u = y
        slope = 0.55 * (1 - N / 6) - 2 * N / (1 + N**2) ** 2
        return [0.55 * N * (1 - N / 12) - N**2 / (1 + N**2) - u, (rho - slope) * u - 1 / (2 * c)]

    # H vanishes as the last insect goes, and so does the spraying.
    events = [until(lambda t, y: y[0] - N), until(lambda t, y: rates(y)[0], 1)]
    last = flow(lambda t, y: rates(y), (0, -1e3), [0, 1e-12], events=events).y_events[0]
    sprays = [last[0, 1] if len(last) else None]
    for low, high in (0.48, 1.2), (7, 11):
        target = root(lambda N: rates([N, rates([N, 0])[0]])[1], low, high)
        sprays.append(stable_manifold(rates, [target, rates([target, 0])[0]], N))
    return [np.inf if u is None else (N + c * u**2 + 2 * c * u * rates([N, u])[0]) / rho for u in sprays]


def budworm_control() -> float:
    return min(_budworm(3))


def budworm_outbreak() -> float:
    return min(_budworm(5))


def budworm_skiba() -> list[float]:
    return [root(lambda N: np.subtract(*_budworm(N)[::2]), 3, 4)]


def convex_profit() -> float:
    """Pulses between E = 0 and 2 earn the chord of the profit, E (x − 0.1). That is Clark's linear problem."""
    best = root(lambda x: 1 - 2 * x + 0.1 * (1 - x) / (x - 0.1) - 0.05, 0.2, 1)

    def rates(t: float, y: np.ndarray) -> list[float]:
        return [-y[0] * (1 + y[0]), 2 * np.exp(-0.05 * t) * (y[0] - 0.1)]

    approach = flow(rates, (0, 10), [0.9, 0], events=until(lambda t, y: y[0] - best))
    return approach.y[1, -1] + np.exp(-0.05 * approach.t[-1]) * (1 - best) * (best - 0.1) / 0.05


def whale_extinction() -> float:
    """Growth is slower than ρ at every stock, so the catch is at its max until none is left."""
    end = integral(lambda X: 1 / (10000 - 0.05 * X * (1 - X / 150000)), 0, 120000)
    return -7000 * 10000 * np.expm1(-0.08 * end) / 0.08


def fox_lease() -> float:
    """No effort until a level, which is held until a last raid. The level and the time of the raid are optimized."""
    r, K, q, p, c, rho, most = 0.25, 8e5, 2e-5, 1200, 3000, 0.06, 30000

    def value(level: float, raid: float) -> float:
        depth, floor = np.log(K / level), q * most / r
        arrival = np.log(np.log(K / 1.5e5) / depth) / r

        def raiding(t: float) -> float:
            stock = K * np.exp(-floor - (depth - floor) * np.exp(r * (raid - t)))
            return np.exp(-rho * t) * (p * q * stock - c) * most

        held = (p * q * level - c) * r * depth / q
        return held * (np.exp(-rho * arrival) - np.exp(-rho * raid)) / rho + integral(raiding, raid, 15)

    return maximum(lambda level: maximum(lambda raid: value(level, raid), 9, 15), 2e5, 5e5)


def seasonal_price() -> float:
    """The most rapid approach to the stock at which F'(B) = ρ − p'/p. Its catch stays within the bounds."""
    r, K, rho, omega = 1.2, 5000, 0.05, 2 * np.pi

    def best(t: float) -> float:
        return K / 2 * (1 - (rho - 0.01 * omega * np.cos(omega * t)) / r)

    def earnings(t: float) -> float:
        catch = r * best(t) * (1 - best(t) / K) + K / (2 * r) * 0.01 * omega**2 * np.sin(omega * t)
        return 900 * np.exp(0.01 * np.sin(omega * t) - rho * t) * catch

    arrival = root(lambda t: K / (1 + (K / 800 - 1) * np.exp(-r * t)) - best(t), 0, 5)
    return -integral(earnings, arrival, arrival + 1) / np.expm1(-rho)


def chemotherapy() -> float:
    def rates(t: float, x: np.ndarray, u: np.ndarray) -> list[np.ndarray]:
        (N,) = x
        return [-0.3 * N * np.log(N) - 0.45 * u * N, 3 * N**2 + u**2]

    return least_cost(rates, [0.975], 20, (0, None), [0.5])


def hiv_treatment() -> float:
    def rates(t: float, x: np.ndarray, u: np.ndarray) -> list[np.ndarray]:
        T, Ti, V = x
        infection = u * 2.4e-5 * V * T
        growth = 10 / (1 + V) - 0.02 * T + 0.03 * T * (1 - (T + Ti) / 1500)
        return [growth - infection, infection - 0.5 * Ti, 150 * Ti - 4.4 * V, (1 - u) ** 2 - 0.05 * T]

    return -least_cost(rates, [800, 0.04, 1.5], 20, (0, 1), [0.0, 1.0])


def bioreactor() -> float:
    """The feed is on, and then off. The time of the switch is optimized."""

    def value(switch: float) -> float:
        fed = flow(lambda t, y: [y[0] * (1 - y[0]), 4 * y[0] - 1], (0, switch), [0.5, -np.log(0.1)]).y[:, -1]
        return fed[1] + 4 * np.log1p(fed[0] * (2 - switch))

    return maximum(value, 0, 2)


def seir_vaccination() -> float:
    def rates(t: float, x: np.ndarray, u: np.ndarray) -> list[np.ndarray]:
        S, E, sick, N = x
        infection = 0.001 * S * sick
        changes = [0.525 * N - (0.5 + u) * S - infection, infection - E, 0.5 * E - 0.8 * sick, 0.025 * N - 0.2 * sick]
        return [*changes, 0.1 * sick + u**2]

    return least_cost(rates, [1000, 100, 50, 1165], 20, (0, 0.9), [0.0, 0.9])
