"""From a policy to its canonical path: solve for the arcs, mend their order, and refine them to the tolerance."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from contfish.bvp.elements import LOBATTO
from contfish.bvp.mesh import TimeMesh
from contfish.continuation.newton import damped_newton
from contfish.control.arcs.conditions import ArcConditions, Unresolved
from contfish.control.arcs.ends import ArcEnd, ArcSaddle, Terminal
from contfish.control.arcs.guessing import ArcGuess
from contfish.control.arcs.prices import NOISE, Priced
from contfish.control.arcs.structure import Structure, junctions_from, without_arc
from contfish.control.arcs.system import ArcSolution, ArcSystem

_MENDINGS, _REFINEMENTS, _ITERATIONS = 10, 10, 25
_MOST_UNKNOWNS = 60_000
_ARRIVED = 1e-4  # the relative distance from a saddle within which its stable subspace serves


@dataclass(frozen=True, eq=False)
class Solved:
    """A path whose signs are all right, with its errors."""

    priced: Priced
    error: float
    """The error of the value and the times of the junctions, relative: their change from halving every element."""
    sample_error: float
    """The same change in the states and the costates."""


def solved(guess: ArcGuess, structure: Structure, target: bool, aim: float) -> Solved:
    """Solve the arcs, and mend their order. With `target`, they lead to a saddle point. Raises Unresolved."""
    c = guess.conditions
    for _ in range(_MENDINGS):
        end, solution = guess.posed(structure, target)
        solution = _refined(c, end, _first(c, end, solution), aim)
        if (vanished := _vanished(solution.structure)) is not None:
            if (mended := without_arc(c, structure, vanished)) is None:
                break
        elif mended := _mended(priced := Priced(c, end, solution)):
            guess = replace(guess, rows=partial(rows_of, priced), breaks=np.unique(np.concatenate(solution.breaks)))
        else:
            return _verified(priced)
        structure = mended
    raise Unresolved("no order of its arcs was found in which all signs are right")


def _vanished(structure: Structure) -> int | None:
    """An arc whose length is negative. One of no length is needed only between two limits that bind at once."""
    lengths = np.diff(structure.times) / np.maximum(np.abs(structure.times[1:]), structure.horizon * NOISE)
    fixed = np.array([*(junction.fixed for junction in structure.junctions), True])
    lengths -= 2 * NOISE * (fixed[1:] != fixed[:-1])
    return int(lengths.argmin()) if lengths.min() < -NOISE else None


def _first(conditions: ArcConditions, end: ArcEnd, guess: ArcSolution) -> ArcSolution:
    """Solve from a guess. If a junction runs away, the arcs are first solved with the junctions held."""
    try:
        return _solution(ArcSystem(conditions, end, guess))
    except Unresolved:
        if all(junction.fixed for junction in guess.structure.junctions):
            raise
    return _solution(ArcSystem(conditions, end, _solution(ArcSystem(conditions, end, guess, frozen=True))))


def _solution(system: ArcSystem) -> ArcSolution:
    if (found := damped_newton(system, system.start, 0.0, _ITERATIONS)).u is None:
        raise Unresolved(f"its arcs could not be solved: {found.failure}")
    return system.solution(found.u)


def _refined(conditions: ArcConditions, end: ArcEnd, solution: ArcSolution, aim: float) -> ArcSolution:
    """Divide elements until the last term of each one's Legendre series is negligible."""
    for _ in range(_REFINEMENTS):
        sizes = _sizes(solution.z)
        tails = [np.abs(LOBATTO.to_legendre[-1] @ LOBATTO.by_element(arc) / sizes).max(axis=1) for arc in solution.arcs]
        parts = [np.clip(np.ceil((tail / aim) ** (1 / LOBATTO.degree)), 1, 4).astype(int) for tail in tails]
        count = sum(each.sum() for each in parts)
        if count == sum(map(len, parts)) or 2 * count * LOBATTO.degree * conditions.width > _MOST_UNKNOWNS:
            break
        if _vanished(solution.structure) is not None:
            break
        finer = solution.on(
            [TimeMesh(mesh).divided(own).breaks for mesh, own in zip(solution.meshes, parts, strict=True)]
        )
        solution = _solution(ArcSystem(conditions, end, finer))
    return solution


def _sizes(z: np.ndarray) -> np.ndarray:
    sizes = np.abs(z).max(axis=0)
    return np.where(sizes > 0, sizes, np.inf)


def _mended(priced: Priced) -> Structure | None:
    """The structure in which a limit binds where it is broken, and not where its price is negative; or None."""
    c, solution, structure = priced.conditions, priced.solution, priced.solution.structure
    broken = ~solution.active & (priced.slacks < -NOISE / 10)
    spurned = solution.active & (priced.multipliers < -10 * NOISE * priced.multiplier_sizes)
    refunds = {(jump.name, jump.time) for jump in priced.jumps if jump.amount < 0}
    if isinstance(priced.end, Terminal) and (mended := _mended_end(priced)):
        return mended
    if isinstance(priced.end, ArcSaddle) and not (broken.any() or spurned.any()) and distance(priced) > _ARRIVED:
        return replace(structure, horizon=2 * structure.horizon)
    touches = [j for j in structure.junctions if j.touch is not None]
    kept = [j for j in touches if (c.limits[j.touch or 0].name, j.time) not in refunds]
    if not (broken.any() or spurned.any() or len(kept) < len(touches)):
        if refunds:
            raise Unresolved("a jump of its costates has the wrong sign")
        return None
    binding, instants = (solution.active | broken) & ~spurned, np.zeros(solution.active.shape, bool)
    for junction in kept:
        instants[np.searchsorted(solution.t, junction.time), junction.touch] = True

    def peak(limit: int, run: np.ndarray) -> int | None:
        """A touch stays one unless the limit is broken beside it. A new breach of higher order is first a touch."""
        if len(run) == 1 and instants[run[0], limit]:
            return int(run[0])
        new = c.limits[limit].order > 1 and not (solution.active | instants)[run, limit].any()
        return int(run[priced.slacks[run, limit].argmin()]) if new else None

    junctions = junctions_from(c, solution.t, binding | instants, c.anchors(structure.horizon), peak)
    held = {c.limits[i].name for i in np.flatnonzero(junctions[-1].active) if c.limits[i].order}
    free = np.array([bool(limit.side) or limit.name not in held for limit in c.end_limits], bool)
    return replace(structure, junctions=junctions, ending=structure.ending & free)


def _mended_end(priced: Priced) -> Structure | None:
    """Mend what binds at the horizon. That comes first, since it may be why a limit is broken before."""
    c, solution, structure = priced.conditions, priced.solution, priced.solution.structure
    problem, ending = c.problem, structure.ending.copy()
    if ending.any():
        assert solution.prices is not None
        ending[ending] = solution.prices[-ending.sum() :] >= 0
    ending |= priced.end_slacks[-1] < -NOISE / 10
    if (ending != structure.ending).any():
        return replace(structure, ending=ending)
    if structure.chosen and not problem.earliest <= structure.horizon <= problem.horizon:
        return replace(
            structure, horizon=float(np.clip(structure.horizon, problem.earliest, problem.horizon)), chosen=False
        )
    return None


def rows_of(priced: Priced, times: np.ndarray) -> np.ndarray:
    """Rows of z at any times, with the costates of direct adjoining, which suit any order of the arcs."""
    solution, n = priced.solution, priced.conditions.n
    z = np.hstack([solution.z[:, :n], priced.costates, solution.z[:, 2 * n :]])
    return np.column_stack([np.interp(times, solution.t, column) for column in z.T])


def distance(priced: Priced) -> float:
    """The distance from its saddle point at the end, relative to the size of each state."""
    assert isinstance(priced.end, ArcSaddle)
    x, target = priced.solution.z[:, : priced.conditions.n], priced.end.z[: priced.conditions.n]
    return float((np.abs(x[-1] - target) / np.maximum(np.abs(target), 1e-2 * _sizes(x))).max())


def _verified(coarse: Priced) -> Solved:
    c, solution = coarse.conditions, coarse.solution
    guess = solution.on([TimeMesh(mesh).divided(2).breaks for mesh in solution.meshes])
    fine = Priced(c, coarse.end, _solution(ArcSystem(c, coarse.end, guess)))
    for j in np.flatnonzero(np.any([c.singular(each.active) for each in solution.structure.junctions], axis=0)):
        slopes = np.abs(c.of(c.slopes[int(j)], fine.solution.z, fine.solution.t)[:, 0])
        if slopes.max() > NOISE * np.abs(c.of(c.switching[j][0], fine.solution.z, fine.solution.t)).max():
            raise Unresolved("its singular arc is not one of the first order in a single control")
    times, shifts = solution.structure.times[1:], np.abs(fine.solution.structure.times - solution.structure.times)[1:]
    error = max(abs(fine.gain - coarse.gain) / fine.size, float((shifts / times).max()), 1e-13)
    changes = np.abs(fine.solution.z - guess.z) / _sizes(guess.z)
    return Solved(fine, error, float(changes[:, : 2 * c.n].max()))
