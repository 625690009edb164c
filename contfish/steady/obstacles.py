"""Why a steady state that the search met is not reported."""

from collections.abc import Iterator, Sequence

import numpy as np

from contfish.records import PointRecord
from contfish.space.error import resolution
from contfish.steady.multistart.search import Solution
from contfish.steady.problem import ModelProblem


def beyond_bounds(problem: ModelProblem, solutions: Sequence[np.ndarray], saddles: bool) -> Iterator[str]:
    """Tell of each bound that alone excludes one of these solutions, or of their `saddles`, with the nearest one."""
    galerkin, names, controlled = problem.galerkin(0.0), problem.space.spec.unknowns, problem.space.spec.objective
    bounds, nearest = np.array(galerkin.bounds), dict[tuple[int, int], tuple[float, float]]()
    for u in solutions:
        nodal = galerkin.nodal(u[None])[0]
        extremes = np.array([nodal.min(axis=0), nodal.max(axis=0)])
        excess = (extremes - bounds) * [[-1], [1]]
        if len(crossed := np.argwhere(excess > 0)) != 1:
            continue
        place = tuple(crossed[0].tolist())
        if saddles and not (bounds[place] and _is_saddle(problem, u)):
            continue
        nearest[place] = min(nearest.get(place, (np.inf, 0.0)), (excess[place], extremes[place]))
    for (side, field), (_, value) in sorted(nearest.items()):
        name, (where, bound) = names[field], (("below", "min"), ("above", "max"))[side]
        level = f"in which {name} reaches" if problem.space.spec.domain else f"with {name} ="
        advice = f" To make it one, {constraint_to_add(name, side, bounds[side, field])}." if controlled else ""
        yield (
            f"a steady state {level} {value:.6g} lies {where} {name}'s {bound} of "
            f"{bounds[side, field]:.6g}, where the model is not valid. A state's {bound} is no constraint."
        ) + advice


def constraint_to_add(state: str, side: int, level: float) -> str:
    """How to make a constraint of a state's min, which is side 0, or of its max."""
    name, relation = (("floor", ">="), ("ceiling", "<="))[side]
    return f'add the line {state}_{name} = "{state} {relation} {level:.12g}" under [constraints]'


def thin_layer(problem: ModelProblem, record: PointRecord) -> str | None:
    """Tell where a state that misses its tolerance by far has an element that can be halved no more, if it has."""
    mesh = problem.space.mesh
    if problem.space.spec.region or mesh.widths.min() > resolution.NARROWEST:
        return None
    x = record.arrays["nodes"][mesh.degree * int(mesh.widths.argmin())]
    x = round(x / (unit := 1e-6 * problem.galerkin(0.0).length)) * unit
    return (
        f"a steady state is left out, since near x = {x:.6g} it has a layer thinner than {resolution.NARROWEST:g} of "
        "the domain, which no mesh can hold. Is a diffusion too small?"
    )


def _is_saddle(problem: ModelProblem, u: np.ndarray) -> bool:
    recorded = Solution(u).recorded(problem)
    return recorded is not None and recorded[1].is_saddle
