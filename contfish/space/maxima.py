"""Refuse a control problem whose Hamiltonian has no maximum to speak of."""

import numpy as np

from contfish.errors import InputError
from contfish.kernels import pointwise
from contfish.model import layout
from contfish.model.expressions.evaluation import evaluate
from contfish.model.specification import Objective
from contfish.space.discretization import Galerkin


def probes(galerkin: Galerkin, site: str, count: int = 600) -> np.ndarray:
    """Kernel inputs at a site: valid states and costates of many sizes. They are the same each time."""
    space, random = galerkin.space, np.random.default_rng(0)
    sizes = 10 ** (random.normal(size=(count, space.width)) * random.choice([0.5, 1.5, 3.0], (count, 1)))
    low, high = galerkin.bounds
    with np.errstate(invalid="ignore"):
        between = low + (high - low) * random.random(sizes.shape)
    free = sizes * random.choice([-1, 1], sizes.shape)
    fields = np.where(low > -np.inf, low + sizes, np.where(high < np.inf, high - sizes, free))
    places = galerkin.frame.random_places(site, count, random)
    places[:, 1] = random.random(count) * (
        evaluate(space.spec.period, galerkin.parameters) if space.spec.period else 10
    )
    return np.hstack([np.where(np.isfinite(between), between, fields), places])


def check_maxima(galerkin: Galerkin) -> None:
    """Refuse a control whose Hamiltonian has no maximum.

    For some costates a sound Hamiltonian may be unbounded, as ln k + λk is for λ ≥ 0.
    A control is refused if that happens, and no state and costate give it a value off its bounds.
    """
    spec, kernel = galerkin.space.spec, galerkin.space.kernel
    for position, site in enumerate(spec.sites):
        derived = [name for name, control in spec.controls.items() if site in control.sites and not control.law]
        if not derived or site not in galerkin.frame.rules:
            continue
        z, names = probes(galerkin, site), layout.outputs(spec, site)
        outputs = pointwise.outputs(kernel, position, z, galerkin.vector, len(names))
        inputs = zip((*spec.unknowns, *layout.place_names(spec)), z.T, strict=True)
        known = {**galerkin.parameters, **{name: column for name, column in inputs if name}}
        for name in derived:
            control, k = spec.controls[name], outputs[:, names.index(name)]
            interior = np.isfinite(k)
            for bound in filter(None, (control.min, control.max)):
                interior &= k != evaluate(bound, known)
            if not interior.any() and not (np.isfinite(k).all() and np.isfinite(outputs[:, -1]).any()):
                raise InputError(f"{spec.source}, controls.{name}: {_why(name, spec.objective)}")
        if kernel.searched[position] and (
            pointwise.on_kinks(kernel, position, z, galerkin.vector, len(spec.unknowns)).mean() > 0.02
        ):
            raise InputError(
                f"{spec.source}, controls.{', '.join(derived)}: the best control can lie on a jump of the Hamiltonian, "
                "or on a kink in several controls, which is not supported yet. Write a limit as the control's min or "
                "max, or smooth the kink."
            )


def _why(name: str, objective: Objective | None) -> str:
    optimum = "minimum" if objective and objective.minimize else "maximum"
    return (
        f"the Hamiltonian is unbounded in '{name}', so it has no {optimum}. "
        f"Check the signs and exponents of the terms in '{name}', or give it a min and a max."
    )
