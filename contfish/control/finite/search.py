"""Find the paths to a deadline: first to a soft end condition, from several guesses, and then to the true one."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.continuation.curve import Range
from contfish.continuation.newton import damped_newton
from contfish.control.direct.candidate import Candidate
from contfish.control.finite import guesses
from contfish.control.finite.family import ACCURACY, ROUGHNESS, Family, arrival, walk
from contfish.control.infinite.accuracy import smooth
from contfish.control.paths.finite import RIGID, FiniteHorizonSystem, FiniteHorizonTrajectory
from contfish.control.paths.horizon import FiniteHorizon
from contfish.control.paths.remeshing import Lost, solved_on
from contfish.control.seeding import unknowns
from contfish.space.quantities import Quantities

Say = Callable[[str], None]

_NEWTON_STEPS = 20
_SHORT = 1e-2  # the share of the horizon that a short one has
_SPURIOUS = 0.1  # a path that is rougher may belong to its mesh alone
CLOSED = 1e-8
"""A gap from the final states that counts as none."""


def soft_paths(end: FiniteHorizon, seeds: Iterable[Candidate], say: Say) -> Iterator[FiniteHorizonTrajectory]:
    """Distinct coarse paths: from the direct search's policies, and from the start.

    Where there is no policy at all, as in a game, several constant guesses and a short horizon take their place.
    """
    known: list[FiniteHorizonTrajectory] = []

    def attempts() -> Iterator[FiniteHorizonTrajectory | None]:
        seed = None
        for seed in seeds:
            yield seeded(end, seed)
        if (first := guesses.at_start(end)) is None:
            return
        system = soft_system(end, first)
        yield (path := _released(system, first, homotopy=not known))
        if seed:
            return
        unanimous = path is not None
        for rest in guesses.elsewhere(end):
            yield (path := _released(system, rest))
            unanimous &= path is not None
        if not (unanimous and len(known) == 1) and (short := _released(replace(system, pace=_SHORT), first)):
            # A soft spring may let a stock stray beyond its bound, where the model makes no sense.
            yield _lengthened(short) or (_lengthened(tightened(short, say)) if end.fixed.any() else None)

    say("seeking a path from guess 1")
    for number, path in enumerate(attempts(), 2):
        if path and not any(alike(path, other) for other in known):
            known.append(path)
            yield path
        say(f"seeking a path from guess {number}")


def soft_system(deadline: FiniteHorizon, u: np.ndarray) -> FiniteHorizonSystem:
    """Missing a final state by its whole size costs a few times all that is at stake at u."""
    galerkin, v = deadline.galerkin, u[deadline.states]
    profit = Quantities(galerkin, u[None], np.array([deadline.horizon / 2])).objective[0]
    stocks = deadline.product(deadline.by_state(u[deadline.costates]), deadline.sizes[deadline.fields])
    stake = np.nansum([stocks, deadline.horizon * abs(profit), abs(deadline.salvage(v))]) or 1.0
    stiffness = 3 * stake / (galerkin.length * deadline.sizes**2)
    lift = deadline.sign * stiffness * deadline.sizes * _inwards(deadline, u)
    return FiniteHorizonSystem(deadline, _first_mesh(deadline, u), stiffness, lift=lift)


@np.errstate(all="ignore")
def _inwards(deadline: FiniteHorizon, u: np.ndarray) -> np.ndarray:
    """±1 for each final state that lies on a bound beyond which the model has no value, as a root has none below 0."""
    low, high = (bound[deadline.fields] for bound in deadline.galerkin.bounds)
    sides = deadline.fixed * (1.0 * (deadline.final <= low) - (deadline.final >= high))
    inwards = np.zeros(deadline.space.states)
    for field in np.unique(deadline.fields[sides != 0]):
        own = (deadline.fields == field) & (sides != 0)
        v = np.where(own, deadline.final - 1e-3 * deadline.sizes[field] * sides, u[deadline.states])
        beyond = deadline.unknowns(v, u[deadline.costates])[None]
        if not np.isfinite(deadline.galerkin.residuals(beyond, deadline.anchors[-1:])).all():
            inwards[field] = sides[own][0]
    return inwards


def tightened(course: FiniteHorizonTrajectory, say: Say) -> FiniteHorizonTrajectory:
    """Stiffen the springs until the final states are met, or the path comes no closer to them."""
    if not course.system.target.fixed.any():
        return course
    soft, ends = course.system.stiffness, {0.0: course}
    family = Family(course.system, lambda system, p: replace(system, stiffness=soft * np.exp(p)))
    if rigid := _rigid(course):
        return rigid
    for p, course in walk(family, course.u, Range(0.0, 30.0)):  # noqa: B020
        say(f"closing in on the final states, now {course.gap:.1e} away")
        if course.gap < 1e-3 and (rigid := _rigid(course)):
            return rigid
        softer = ends[max((q for q in ends if q < p - 2), default=0.0)]
        moved = np.abs((course.end - softer.end) / course.sizes[course.system.target.states])
        if p > 4 and moved[course.system.target.fixed].max() < 1e-4 * min(course.gap, 0.1):
            break
        ends[p] = course
    return course


def alike(a: FiniteHorizonTrajectory, b: FiniteHorizonTrajectory) -> bool:
    return a.apart(b, a.system.mesh.horizon * np.linspace(0.02, 0.98, 97)) < 0.02


@np.errstate(all="ignore")
def seeded(deadline: FiniteHorizon, seed: Candidate) -> FiniteHorizonTrajectory | None:
    """The coarse path near a policy. The springs are soft, and are set to pull as the policy's last costates do."""
    mesh = seed.mesh.through(deadline.anchors)
    rows = unknowns(seed, deadline.space, np.append(mesh.times, deadline.horizon))
    if not np.isfinite(rows).all():
        return None
    system = soft_system(deadline, rows[len(rows) // 2])
    count = deadline.space.states
    pulls = deadline.fixed * (rows[-1, deadline.costates] - deadline.prices(deadline.final))
    lift = np.bincount(deadline.fields, pulls, count) / np.bincount(deadline.fields, minlength=count).clip(1)
    with suppress(Lost):
        course = solved_on(replace(system, mesh=mesh, lift=lift).path(rows[:-1].ravel()), ACCURACY)
        return course if course.roughness.max() <= 5 * ROUGHNESS else _smoothed(course)
    return None


def _released(system: FiniteHorizonSystem, rest: np.ndarray, homotopy: bool = True) -> FiniteHorizonTrajectory | None:
    """Withdraw, little by little, what holds the path at rest.

    Damped Newton steps follow that same curve up to its first fold, and at a fraction of the cost.
    """
    guess = np.tile(rest, 3 * system.mesh.elements)
    if (u := damped_newton(system, guess, 1.0, _NEWTON_STEPS, suffices=lambda u: True).u) is not None:
        with suppress(Lost):
            if (direct := system.path(u)).roughness.max() < _SPURIOUS:
                return direct if direct.roughness.max() <= 5 * ROUGHNESS else _smoothed(direct)
    if not homotopy:
        return None
    family = Family(replace(system, rest=rest), lambda member, p: replace(member, share=p))
    course = arrival(family, guess, Range(0.0, 1.0))
    return course and replace(course.system, rest=None).path(course.u)


def _lengthened(short: FiniteHorizonTrajectory) -> FiniteHorizonTrajectory | None:
    family = Family(short.system, lambda system, p: replace(system, pace=np.exp(p)))
    return arrival(family, short.u, Range(np.log(_SHORT), 0))


def _smoothed(course: FiniteHorizonTrajectory) -> FiniteHorizonTrajectory:
    return cast(FiniteHorizonTrajectory, smooth(course, 2 * ROUGHNESS, 1.0, ACCURACY))


def _rigid(course: FiniteHorizonTrajectory) -> FiniteHorizonTrajectory | None:
    """Go to the last stiffness at once, if Newton's method can, and the gap closes."""
    system = course.system
    sizes = system.target.by_field(course.sizes)
    states, costates = np.where(sizes[0] > 0, sizes[0], system.target.sizes), sizes[1:].max(axis=0)
    stiffness = RIGID * np.maximum(costates / system.target.sizes, 1e-3 * (states * costates).max() / states**2)
    with suppress(Lost):
        rigid = solved_on(replace(system, stiffness=stiffness, lift=None).path(course.u), ACCURACY)
        if rigid.gap < CLOSED and rigid.roughness.max() < _SPURIOUS:
            return rigid
    return None


def _first_mesh(deadline: FiniteHorizon, u: np.ndarray) -> TimeMesh:
    """Graded towards both ends, where a path joins and leaves its turnpike."""
    galerkin, horizon = deadline.galerkin, deadline.horizon
    flow = np.linalg.solve(deadline.mass, np.nan_to_num(galerkin.jacobians(u[None], np.array([horizon / 2]))[0]))
    fastest = np.abs(np.linalg.eigvals(flow)).max() if np.isfinite(flow).all() else 0.0
    shortest = max(1 / (fastest + 12 / horizon), 1e-3 * horizon)
    half = TimeMesh.graded(shortest, horizon / 8, horizon / 2).breaks
    half = half / half[-1] * horizon / 2
    return TimeMesh(np.append(half, horizon - half[-2::-1])).through(deadline.anchors)
