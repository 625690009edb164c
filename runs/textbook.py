"""Logistic harvesting: closed forms beside computed values, with figures in runs/output/.

The problems are those of the CRM report "Optimal Harvesting Modelling". Its misprints are corrected here, and
the extinction times and seasons are additions. Throughout, x' = r x (1 − x) − catch with r = 0.8.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import contfish as cf

R = 0.8
OUTPUT = Path(__file__).parent / "output"


def row(what, exact, computed):
    print(f"  {what:<46}{exact:>15.10f}{computed:>15.10f}{abs(computed / exact - 1):>12.0e}")


def heading(title):
    print(f"\n{title:<48}{'exact':>15}{'computed':>15}{'difference':>12}")


def quota_stock(u, x0, t):
    """With z = x0 − 1/2 and s² = 1/4 − u/r. One formula serves all three regimes, since s may be imaginary."""
    z, s = x0 - 0.5, np.emath.sqrt(0.25 - u / R)
    span = np.tanh(R * s * t) / s if s else R * t
    return 0.5 + ((z + s**2 * span) / (1 + z * span)).real


def quota_extinction(u, x0):
    z, s = x0 - 0.5, abs(0.25 - u / R) ** 0.5
    if u < R / 4:
        return np.log((0.5 - s) * (s - z) / ((0.5 + s) * (-s - z))) / (2 * R * s)
    return (np.arctan(z / s) + np.arctan(0.5 / s)) / (R * s) if s else 4 * x0 / (R * (1 - 2 * x0))


def critical_quota(season, period):
    """x = 1/2 + w'/(r w) gives w'' = (r²/4 − r u) w, and the fold is where its monodromy has trace 2."""

    def excess(u0):
        def rates(t, w):
            return [*w[2:], *((R**2 / 4 - R * u0 * season(t / period)) * w[:2])]

        end = solve_ivp(rates, (0, period), [1, 0, 0, 1], "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
        return end[0] + end[3] - 2

    return brentq(excess, 0.1, R / 4)


def total_yield(q, y0, span):
    """The catch at the fraction q r of the stock, from y0, over the time span/r."""
    return q * np.log(1 + y0 * (np.exp((1 - q) * span) - 1) / (1 - q))


def best_fraction(y0, span):
    """The root of Y', by a complex step."""
    return brentq(lambda q: total_yield(q + 1e-20j, y0, span).imag * 1e20, 0.4, 0.9)


def best_simulated(model, y0, span):
    best = cf.tune(model, {"x": y0}, vary={"p": (0, 2 * R)}, maximize="h", time=span / R)
    return best.parameters["p"] / R, best.value


def mortality():
    heading("1. Mortality, m + F = 0.5")
    row("x(4) from 1", np.exp(-2), cf.simulate(cf.load("mortality"), time=4).final["x"])


def constant_catch():
    heading("2. Constant catch u")
    figure = Figure((10, 7), layout="constrained")
    diagram, *panels = figure.subplots(2, 2).flat
    branch = cf.trace(cf.load("logistic_quota"), "u", (0, 0.3))
    branch.plot("x", ax=diagram)
    row("u at the fold", R / 4, branch.folds[0]["u"])
    row("x at the fold", 0.5, branch.folds[0]["x"])
    for ax, (u, doomed) in zip(panels, [(0.15, 0.2), (0.2, 0.4), (0.25, 0.9)], strict=True):
        model = cf.load("logistic_quota", u=u)
        row(f"u = {u}: x(2) from 0.9", quota_stock(u, 0.9, 2), cf.simulate(model, time=2).final["x"])
        paths = {x0: cf.simulate(model, {"x": x0}, time=15) for x0 in (0.2, 0.4, 0.6, 0.9)}
        row(f"u = {u}: extinction from {doomed}", quota_extinction(u, doomed), paths[doomed].extinction)
        for x0, path in paths.items():
            t = np.arange(0, path.extinction or 15, 0.75)
            ax.plot(path.t, path["x"], "C0", t, quota_stock(u, x0, t), "k.")
        ax.set(title=f"u = {u}", xlabel="t", ylabel="x")
    panels[0].legend(["simulated", "closed form"], loc="center right")
    figure.savefig(OUTPUT / "textbook_quota.png")


def seasonal_catch():
    heading("3. Seasonal catch: the mean quota at the fold")
    figure = Figure((10, 7), layout="constrained")
    seasons = {
        f"1 + {a} sin, period {P}": (
            cf.load("logistic_seasonal", a=a, P=P),
            lambda s, a=a: 1 + a * np.sin(2 * np.pi * s),
        )
        for a, P in [(1, 1), (0.5, 12), (1, 12)]
    }
    seasons["open for half of the period 12"] = cf.load("logistic_closed_season"), lambda s: 2 * (s < 0.5)
    for ax, (title, (model, season)) in zip(figure.subplots(2, 2).flat, seasons.items(), strict=True):
        branch = next(branch for branch in cf.cycles(model, "u0", (0.05, 0.25)) if branch.folds)
        row(title, critical_quota(season, model.parameters["P"]), branch.folds[0]["u0"])
        branch.plot("x", ax=ax).set_title(title)
    figure.savefig(OUTPUT / "textbook_seasons.png")


def proportional_catch():
    heading("4. Proportional catch p x, with q = p/r")
    model, capacity = cf.load("logistic_proportional"), 1 - 0.3 / R
    exact = capacity * 0.9 / (0.9 + (capacity - 0.9) * np.exp(-2 * (R - 0.3)))
    row("p = 0.3: x(2) from 0.9", exact, cf.simulate(model, time=2).final["x"])
    figure = Figure((8, 4), layout="constrained")
    ax = figure.subplots()
    for y0, span in [(0.75, 5), (0.75, 10), (0.75, 20), (0.25, 20), (0.75, 100)]:
        exact, computed = best_fraction(y0, span), best_simulated(model, y0, span)
        row(f"y0 = {y0}, S = {span}: the best q", exact, computed[0])
        row(f"y0 = {y0}, S = {span}: its yield Y", total_yield(exact, y0, span), computed[1])
        q = np.linspace(0, 1.5, 200)
        (line,) = ax.plot(q, total_yield(q, y0, span) / span, label=f"y0 = {y0}, S = {span}")
        ax.plot(computed[0], computed[1] / span, "o", color=line.get_color())
    ax.set(xlabel="q", ylabel="Y / S", title="Closed forms, and the best simulated fractions")
    figure.legend(loc="outside right")
    figure.savefig(OUTPUT / "textbook_proportional.png")


if __name__ == "__main__":
    OUTPUT.mkdir(exist_ok=True)
    mortality()
    constant_catch()
    seasonal_catch()
    proportional_catch()
