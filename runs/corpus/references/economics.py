"""Best paths of growth, exhaustible resources and management."""

import numpy as np
from methods import flow, integral, least_cost, maximum, root, stable_manifold, until


def _ramsey(alpha: float, delta: float, theta: float, rho: float, k: float) -> float:
    """The value, H/ρ, on the stable manifold of the Euler equation, for the output k^α."""

    def rates(y: np.ndarray) -> list[float]:
        k, c = y
        return [k**alpha - delta * k - c, c * (alpha * k ** (alpha - 1) - delta - rho) / theta]

    target = (alpha / (delta + rho)) ** (1 / (1 - alpha))
    c = stable_manifold(rates, [target, target**alpha - delta * target], k)
    return (c ** (1 - theta) / (1 - theta) + c**-theta * rates([k, c])[0]) / rho


def ramsey() -> float:
    dollars = 1500 ** (1 / (1 - 0.33))
    return _ramsey(0.33, 0.06, 3, 0.03, 4e4 / dollars) * dollars ** (1 - 3)


def ramsey_progress() -> float:
    """In efficiency units it is Ramsey's model, with δ + g and ρ + (θ − 1) g."""
    return _ramsey(0.3, 0.05 + 0.02, 2, 0.02 + 0.02, 1.0)


def ak_growth() -> float:
    rho = 0.03
    return (np.log(rho * 2.5e5) + (0.12 - 0.05 - rho) / rho) / rho


def _poverty_trap(k: float) -> tuple[float, float]:
    """The values of decay to 0 and of growth to the saddle point; −∞ where there is no such path."""
    delta, rho = 0.1, 0.15

    def rates(y: np.ndarray) -> list[float]:
        k, c = y
        return [k**2 / (1 + k**2) - delta * k - c, 2 * c * (2 * k / (1 + k**2) ** 2 - delta - rho)]

    def value(c: float | None) -> float:
        return -np.inf if c is None else (2 * np.sqrt(c) + rates([k, c])[0] / np.sqrt(c)) / rho

    # Near 0 nothing is made, and the capital is eaten like a cake that spoils.
    events = [until(lambda t, y: y[0] - k), until(lambda t, y: rates(y)[0])]
    decay = flow(lambda t, y: rates(y), (0, -1e3), [1e-9, 1e-9 * (2 * rho + delta)], events=events, atol=0).y_events[0]
    rich = root(lambda k: rates([k, 1])[1], 1, 5)
    growth = stable_manifold(rates, [rich, rates([rich, 0])[0]], k)
    return value(decay[0, 1] if len(decay) else None), value(growth)


def poverty_trap() -> float:
    return max(_poverty_trap(0.12))


def poverty_trap_escape() -> float:
    return max(_poverty_trap(0.14))


def poverty_trap_skiba() -> list[float]:
    return [root(lambda k: np.subtract(*_poverty_trap(k)), 0.12, 0.14)]


def hotelling() -> float:
    """The rent λ grows at the rate ρ, and reaches the choke price less the cost as the oil runs out."""
    margin, slope, rho = 175, 4e-9, 0.05
    end = root(lambda T: margin / slope * (T + np.expm1(-rho * T) / rho) - 1.2e12, 1, 500)
    return (margin * np.expm1(-rho * end)) ** 2 / (2 * slope * rho)


def rising_costs() -> float:
    """V = P (R − R*)² / 2, with ρ P = (c1 − P)² / slope. R* is the stock at which the cost is the choke price."""
    slope, c1, rho = 2e-4, 1e-5, 0.08
    return root(lambda P: rho * P - (c1 - P) ** 2 / slope, 0, c1) * (1e7 - 30 / c1) ** 2 / 2


def two_deposits() -> float:
    """Each rent grows at the rate ρ, and the price is continuous where the first deposit runs out."""
    rho, first, second = 0.1, 40, 60
    last = root(lambda T: 6 * (T + np.expm1(-rho * T) / rho) - second, 1, 100)
    rent = 3 + 6 * np.exp(-rho * last)  # the cheap deposit's, as it runs out
    switch = root(lambda T: 9 * T + rent * np.expm1(-rho * T) / rho - first, 0.1, 100)
    return (9 - rent * np.exp(-rho * switch)) ** 2 / (2 * rho)


def dasgupta_heal() -> float:
    """The HJB equation separates: V = a K^(1−α) / (1 − α) + a ((1 − β) / ρ)^(1−β) S^β, with a = (α / ρ)^α."""
    alpha, beta, rho, K, S = 0.4, 0.2, 0.04, 5, 100
    return (alpha / rho) ** alpha * (K ** (1 - alpha) / (1 - alpha) + ((1 - beta) / rho) ** (1 - beta) * S**beta)


def life_cycle() -> float:
    """Consumption grows at (r − ρ) / θ, and its present value is that of the wage less the debt."""
    r, growth = 0.04, (0.04 - 0.025) / 2
    wealth = -30000 - 52000 * np.expm1(-r * 40) / r
    annuity = -np.expm1((growth - r) * 60) / (r - growth)
    return -(annuity**2) / wealth


def carbon_cycle() -> float:
    def rates(t: float, x: np.ndarray, mu: np.ndarray) -> list[np.ndarray]:
        air, upper, lower, warming, ocean = x
        return [
            10 * np.exp(0.005 * t) * (1 - mu) - 0.024 * air + 0.039 * upper,
            0.024 * air - 0.0404 * upper + 0.0003 * lower,
            0.0014 * upper - 0.0003 * lower,
            0.02 * (3.7 * np.log(air / 590) / np.log(2) - 1.2 * warming - 0.09 * (warming - ocean)),
            0.005 * (warming - ocean),
            100 * np.exp(-0.015 * t) * (0.004 * warming**2 + 0.06 * np.exp(-0.008 * t) * mu**2.6),
        ]

    return least_cost(rates, [850, 460, 1740, 1, 0.1], 200, (1e-9, 1), [0.5])


def sethi_advertising() -> float:
    """V = λ x + (λ r)² / (4 ρ), with (ρ + δ) λ + (λ r)² / 4 = margin."""
    costate = root(lambda m: 0.4 * m + (0.004 * m) ** 2 / 4 - 2e5, 0, 1e6)
    return costate * 0.05 + (0.004 * costate) ** 2 / 0.4


def vidale_wolfe() -> float:
    """By Green's theorem the best path keeps as near as it can to one level of sales, which is then optimized."""
    a, b, M, margin, Q, rho = 4, 0.5, 5e7, 0.4, 1.5e7, 0.1
    speed = a * Q / M + b
    ceiling = a * Q / speed

    def value(level: float) -> float:
        arrival = np.log((ceiling - 5e6) / (ceiling - level)) / speed
        departure = 6 - np.log((ceiling - level) / (ceiling - 3e7)) / speed

        def pushed(t: float, since: float) -> float:
            return np.exp(-rho * t) * (margin * (ceiling - (ceiling - level) * np.exp(speed * (since - t))) - Q)

        held = margin * level - b * level / (a * (1 - level / M))
        return (
            integral(lambda t: pushed(t, arrival), 0, arrival)
            + integral(lambda t: np.exp(-rho * t) * held, arrival, departure)
            + integral(lambda t: pushed(t, departure), departure, 6)
        )

    return maximum(value, 6e6, 2.9e7)


def machine_maintenance() -> float:
    """The costate does not depend on the state, and maintenance pays while 2 λ / √(1 + t) > 1."""

    def costate(t: float) -> float:
        return 2 - np.exp(0.05 * (t - 35))

    def gain(t: float) -> float:
        return np.exp(-0.05 * t) * (2 * costate(t) / np.sqrt(1 + t) - 1)

    wear = integral(lambda t: 2 * np.exp(-0.05 * t) * costate(t), 0, 35)
    return 100 * costate(0) - wear + integral(gain, 0, root(gain, 0, 35))


def seasonal_inventory() -> float:
    """With x = I − 5000 and d the demand beyond 2800, V = P x² / 2 + q(t) x + w(t), and q' = (ρ + P / c) q + P d."""
    h, c, rho, omega, x = 0.002, 0.05, 0.01, np.pi / 6, -3000
    P = root(lambda P: P**2 / c + rho * P - h, 0, 1)

    def q(t: float) -> float:
        return -P * (200 / (rho + P / c) + 1200 * (np.exp(1j * omega * t) / (rho + P / c - 1j * omega)).imag)

    year = integral(lambda t: -np.exp(-rho * t) * q(t) * (q(t) / (2 * c) + 200 + 1200 * np.sin(omega * t)), 0, 12)
    return P * x**2 / 2 + q(0) * x - year / np.expm1(-12 * rho)


def water_transfer() -> float:
    """With the total of 8e7 held, it is a regulator of one state about the best split, 4.5e7 and 3.5e7."""
    rho = 0.04
    P = root(lambda P: P**2 / 2e-8 + rho * P - 4e-9, 0, 1e-7)
    return P * (7e7 - 4.5e7) ** 2 + (1e-9 * 1.5e7**2 + 3e-9 * 5e6**2) / rho
