"""From a policy to its canonical path: solve for the arcs, mend their order, and refine them to the tolerance."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from contfish.bvp.elements import LOBATTO
from contfish.bvp.mesh import TimeMesh
from contfish.continuation.newton import damped_newton
from contfish.control.arcs.conditions import ArcConditions, Unresolved
from contfish.control.arcs.ends import ArcEnd, SaddleEnd, Terminal
from contfish.control.arcs.guessing import ArcGuess
from contfish.control.arcs.prices import NOISE, Priced
from contfish.control.arcs.structure import Structure, junctions_from, without_arc
from contfish.control.arcs.system import ArcSystem, Course

_MENDINGS, _REFINEMENTS, _ITERATIONS = 10, 10, 25
_MOST_UNKNOWNS = 60_000
_ARRIVED = 1e-4  # the relative distance from a saddle within which its stable subspace serves


@dataclass(frozen=True, eq=False)
class Solved:
    priced: Priced
    error: float
    """Of the value and the times of the junctions, relative: their change from halving every element."""
    sample_error: float
    """Likewise, of the states and the costates."""


def solved(guess: ArcGuess, structure: Structure, target: bool, aim: float) -> Solved:
    """With `target`, the path leads to a saddle point. Raises Unresolved."""
    c = guess.conditions
    for _ in range(_MENDINGS):
        end, course = guess.posed(structure, target)
        course = _refined(c, end, _first(c, end, course), aim)
        if (vanished := _vanished(course.structure)) is not None:
            if (mended := without_arc(c, structure, vanished)) is None:
                break
        elif mended := _mended(priced := Priced(c, end, course)):
            guess = replace(guess, rows=partial(rows_of, priced), breaks=np.unique(np.concatenate(course.breaks)))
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


def _first(conditions: ArcConditions, end: ArcEnd, guess: Course) -> Course:
    """A junction whose condition is far from met may run away. Then the arcs are first solved with it held."""
    try:
        return _solution(ArcSystem(conditions, end, guess))
    except Unresolved:
        if all(junction.fixed for junction in guess.structure.junctions):
            raise
    return _solution(ArcSystem(conditions, end, _solution(ArcSystem(conditions, end, guess, frozen=True))))


def _solution(system: ArcSystem) -> Course:
    if (found := damped_newton(system, system.start, 0.0, _ITERATIONS)).u is None:
        raise Unresolved(f"its arcs could not be solved: {found.failure}")
    return system.course(found.u)


def _refined(conditions: ArcConditions, end: ArcEnd, course: Course, aim: float) -> Course:
    """Elements are divided until the last term of each one's Legendre series is negligible."""
    for _ in range(_REFINEMENTS):
        sizes = _sizes(course.z)
        tails = [np.abs(LOBATTO.to_legendre[-1] @ LOBATTO.by_element(arc) / sizes).max(axis=1) for arc in course.arcs]
        parts = [np.clip(np.ceil((tail / aim) ** (1 / LOBATTO.degree)), 1, 4).astype(int) for tail in tails]
        count = sum(each.sum() for each in parts)
        if count == sum(map(len, parts)) or 2 * count * LOBATTO.degree * conditions.width > _MOST_UNKNOWNS:
            break
        if _vanished(course.structure) is not None:
            break
        finer = course.on([TimeMesh(mesh).divided(own).breaks for mesh, own in zip(course.meshes, parts, strict=True)])
        course = _solution(ArcSystem(conditions, end, finer))
    return course


def _sizes(z: np.ndarray) -> np.ndarray:
    sizes = np.abs(z).max(axis=0)
    return np.where(sizes > 0, sizes, np.inf)


def _mended(priced: Priced) -> Structure | None:
    """With each limit bound where it is broken, and let go where its price is negative. None if all is right."""
    c, course, structure = priced.conditions, priced.course, priced.course.structure
    broken = ~course.active & (priced.slacks < -NOISE / 10)
    spurned = course.active & (priced.multipliers < -10 * NOISE * priced.multiplier_sizes)
    refunds = {(jump.name, jump.time) for jump in priced.jumps if jump.amount < 0}
    if isinstance(priced.end, Terminal) and (mended := _mended_end(priced)):
        return mended
    if isinstance(priced.end, SaddleEnd) and not (broken.any() or spurned.any()) and distance(priced) > _ARRIVED:
        return replace(structure, horizon=2 * structure.horizon)
    touches = [j for j in structure.junctions if j.touch is not None]
    kept = [j for j in touches if (c.limits[j.touch or 0].name, j.time) not in refunds]
    if not (broken.any() or spurned.any() or len(kept) < len(touches)):
        if refunds:
            raise Unresolved("a jump of its costates has the wrong sign")
        return None
    binding, instants = (course.active | broken) & ~spurned, np.zeros(course.active.shape, bool)
    for junction in kept:
        instants[np.searchsorted(course.t, junction.time), junction.touch] = True

    def peak(limit: int, run: np.ndarray) -> int | None:
        """A touch stays one unless the limit is broken beside it. A new breach of higher order is first a touch."""
        if len(run) == 1 and instants[run[0], limit]:
            return int(run[0])
        new = c.limits[limit].order > 1 and not (course.active | instants)[run, limit].any()
        return int(run[priced.slacks[run, limit].argmin()]) if new else None

    junctions = junctions_from(c, course.t, binding | instants, c.anchors(structure.horizon), peak)
    held = {c.limits[i].name for i in np.flatnonzero(junctions[-1].active) if c.limits[i].order}
    free = np.array([bool(limit.side) or limit.name not in held for limit in c.end_limits], bool)
    return replace(structure, junctions=junctions, ending=structure.ending & free)


def _mended_end(priced: Priced) -> Structure | None:
    """The same for what binds at the horizon, which comes first, since it may be why a limit is broken before."""
    c, course, structure = priced.conditions, priced.course, priced.course.structure
    problem, ending = c.problem, structure.ending.copy()
    if ending.any():
        assert course.prices is not None
        ending[ending] = course.prices[-ending.sum() :] >= 0
    ending |= priced.end_slacks[-1] < -NOISE / 10
    if (ending != structure.ending).any():
        return replace(structure, ending=ending)
    if structure.chosen and not problem.earliest <= structure.horizon <= problem.horizon:
        return replace(
            structure, horizon=float(np.clip(structure.horizon, problem.earliest, problem.horizon)), chosen=False
        )
    return None


def rows_of(priced: Priced, times: np.ndarray) -> np.ndarray:
    """With the costates of direct adjoining, which suit any order of the arcs."""
    course, n = priced.course, priced.conditions.n
    z = np.hstack([course.z[:, :n], priced.costates, course.z[:, 2 * n :]])
    return np.column_stack([np.interp(times, course.t, column) for column in z.T])


def distance(priced: Priced) -> float:
    """From its saddle point at the end, relative to the size of each state."""
    assert isinstance(priced.end, SaddleEnd)
    x, target = priced.course.z[:, : priced.conditions.n], priced.end.z[: priced.conditions.n]
    return float((np.abs(x[-1] - target) / np.maximum(np.abs(target), 1e-2 * _sizes(x))).max())


def _verified(coarse: Priced) -> Solved:
    c, course = coarse.conditions, coarse.course
    guess = course.on([TimeMesh(mesh).divided(2).breaks for mesh in course.meshes])
    fine = Priced(c, coarse.end, _solution(ArcSystem(c, coarse.end, guess)))
    for j in np.flatnonzero(np.any([c.singular(each.active) for each in course.structure.junctions], axis=0)):
        slopes = np.abs(c.of(c.slopes[int(j)], fine.course.z, fine.course.t)[:, 0])
        if slopes.max() > NOISE * np.abs(c.of(c.switching[j][0], fine.course.z, fine.course.t)).max():
            raise Unresolved("its singular arc is not one of the first order in a single control")
    times, shifts = course.structure.times[1:], np.abs(fine.course.structure.times - course.structure.times)[1:]
    error = max(abs(fine.gain - coarse.gain) / fine.size, float((shifts / times).max()), 1e-13)
    changes = np.abs(fine.course.z - guess.z) / _sizes(guess.z)
    return Solved(fine, error, float(changes[:, : 2 * c.n].max()))
