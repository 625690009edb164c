"""From a fitted surplus-production model to advice: harvest rules, their risk, their loss, and how sure these are.

The data are the catch and the catch rate of South Atlantic albacore from 1967 to 1989, of Polacheck, Hilborn and Punt
(1993). The fit is NumPy's work, and stands for that of Stan, JAGS or JABBA. The noise, the discount and the utility of
the catch are assumed. Stocks and catches are in thousands of tonnes.
"""

import numpy as np
from matplotlib import pyplot as plt
from reporting import fresh, save, table

import contfish as cf

# fmt: off
CATCH = [15.9, 25.7, 28.5, 23.7, 25.0, 33.3, 28.2, 19.7, 17.5, 19.3, 21.6, 23.1,
         22.5, 22.5, 23.6, 29.1, 14.4, 13.2, 28.4, 34.6, 37.5, 25.9, 25.3]
RATE = [61.89, 78.98, 55.59, 44.61, 56.89, 38.27, 33.84, 36.13, 41.95, 36.63, 36.33, 38.82,
        34.32, 37.64, 34.01, 32.16, 26.88, 36.61, 30.07, 30.75, 23.36, 22.36, 21.91]
# fmt: on
DRAWS, YEARS, LIMIT, RISK = 100, 20, "B < 0.2 * K", 0.01
RULES = {
    "constant share": ("F * B", {"F": (0.01, 0.4)}),
    "hockey stick": ("F * B * min(1, B / trigger)", {"F": (0.01, 0.4), "trigger": (40, 240)}),
}


@np.errstate(all="ignore")
def posterior(count):
    """The best fit, and draws by importance resampling. The stock starts at K, and the catch rate has lognormal errors.

    The priors are flat in the logarithms. The catchability and the errors' size are integrated out.
    """
    random = np.random.default_rng(0)
    r, size = np.exp(random.uniform(np.log([0.05, 100]), np.log([1.2, 1000]), (200_000, 2))).T
    stock, residuals = size, []
    for catch, rate in zip(CATCH, RATE, strict=True):
        for half in range(2):
            for _ in range(3):  # the midpoint rule, in steps of two months
                middle = stock + (r * stock * (1 - stock / size) - catch) / 12
                stock = stock + (r * middle * (1 - middle / size) - catch) / 6
            residuals += [] if half else [np.log(rate / stock)]
    weights = np.where(stock > 0, np.nan_to_num(np.var(residuals, axis=0) ** -((len(RATE) - 1) / 2)), 0.0)
    chosen = [weights.argmax(), *random.choice(len(r), count, p=weights / weights.sum())]
    best, *draws = ({"r": r[i], "K": size[i], "B0": stock[i]} for i in chosen)
    return best, draws


def albacore(fit):
    return cf.Model(
        name="albacore",
        parameters={**fit, "sigma": 0.1},
        states={"B": {"rate": "r * B * (1 - B / K) - h", "noise": "sigma * B", "min": 0, "initial": "B0"}},
        controls={"h": {"min": 0}},
        objective={"discount": 0.05, "profit": "sqrt(h)"},
    )


def main():
    fit, draws = posterior(DRAWS)
    model, file = albacore(fit), fresh("albacore.h5")
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    optima = cf.sweep(cf.steady_states, model.with_parameters({"sigma": 0}), cases=draws, workers=0, file=file)
    summary, keys = optima.summary(), ("q05", "q50", "q95")
    rows = [(name, fit.get(name, ""), *(summary[name][key] for key in keys)) for name in ("r", "K", "B0", "B", "h")]
    table("The fit, and the best steady state B and h", ("", "best fit", "5%", "median", "95%"), rows)
    optima.plot("h", ax=axes[0, 0])

    best, stocks, rows = cf.hjb(model, file=file), np.linspace(20, 200, 91), []
    axes[0, 1].plot(stocks, np.interp(stocks, best["B"], best["h"][0]), color="black", label="best policy")
    for name, (rule, ranges) in RULES.items():
        options = {"control": {"h": rule}, "limit": f"{LIMIT} and t < {YEARS}"}
        tuned = cf.tune(model, vary=ranges, risk=RISK, **options, paths=2000, file=file)
        constants = {constant: tuned.parameters[constant] for constant in ranges}
        ruled = cf.Model(extends=model, parameters=constants, name="albacore")
        runs = cf.sweep(cf.simulate, ruled, cases=draws, **options, time=YEARS, paths=200, workers=0)
        spelled = ", ".join(f"{constant} = {value:.3g}" for constant, value in constants.items())
        risks = tuned.limit_risk, runs.summary()["limit_risk"]["mean"]
        rows.append((name, spelled, f"{tuned.relative_loss:.2%}", *(f"{risk:.1%}" for risk in risks)))
        shares = constants["F"] * np.minimum(1, stocks / constants.get("trigger", 1e-9))
        axes[0, 1].plot(stocks, shares * stocks, label=name)
        course = cf.simulate(ruled, control={"h": rule}, limit=LIMIT, time=YEARS, paths=2000)
        course.plot("limit.risk", ax=axes[1, 0], label=name)
    headings = "rule", "constants", "loss", "risk at the best fit", "risk over the draws"
    table(f"Rules with a risk of at most {RISK:.0%} that {LIMIT} within {YEARS} years", headings, rows)
    runs.plot("B", "t", ax=axes[1, 1])
    axes[0, 1].set(xlabel="$B$", ylabel="$h$")
    axes[0, 1].legend()
    save(figure, "albacore.png")


if __name__ == "__main__":
    main()
