"""Find the paths over a finite horizon: to a soft end condition from several guesses, and then to the true one."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, cast

import numpy as np

from contfish.bvp.ends import Separated
from contfish.bvp.mesh import TimeMesh
from contfish.continuation.newton import damped_newton
from contfish.continuation.parameter import Range
from contfish.continuation.stepping import Stalled, StepControl
from contfish.continuation.system import Rejected
from contfish.control.direct.candidate import Candidate
from contfish.control.finite import guesses
from contfish.control.infinite.accuracy import smooth
from contfish.control.paths.finite import RIGID, FiniteHorizon, FiniteHorizonTrajectory
from contfish.control.paths.remeshing import Lost, fits, solved_on
from contfish.control.paths.system import PathSystem
from contfish.control.paths.walk import COARSE_ERROR, OUTGROWN, Change, Walk, better_meshes
from contfish.control.rival.seeding import unknowns
from contfish.progress import Listener
from contfish.space.outputs.quantities import Quantities

ACCURACY = 1e-5
"""The accuracy of a coarse path."""

_NEWTON_STEPS, _MOST_STEPS = 20, 150  # from one guess, and of one homotopy
_SHORT = 1e-2  # the fraction of the horizon that a short one has
_SPURIOUS = 0.1  # a path with a greater local error may belong to its mesh alone
UNBOUNDED = (
    "the objective may be unbounded, or it may pay to use a stock up; if so, give that state a `min` or a `final` value"
)
CLOSED = 1e-8
"""A gap from the final states that counts as none."""


@dataclass(frozen=True, eq=False)
class _HomotopySystem(PathSystem[FiniteHorizon]):
    """An easier problem, from which a homotopy leads to the true one."""

    rest: np.ndarray | None = None
    """Constant unknowns. What they miss of each equation is added to it, times `held`: the Newton homotopy."""
    held: float = 0.0
    pace: float = 1.0
    """The factor on all rates. A small one stands for a short horizon."""

    def start_at(self, p: float) -> np.ndarray:
        return self.start + (0.0 if self.rest is None else self.held * (self.rest[self.target.states] - self.start))

    def conditions(self, p: float) -> Separated:
        end, rest = self.target, self.rest
        missed = 0.0 if rest is None else self.held * (rest[end.costates] - end.costates_at(rest[end.states]))
        return Separated(end.space.backward, self.start_at(p), lambda v: end.costates_at(v) + missed)

    def sources(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        sources = super().sources(rows, times)
        if self.rest is not None:
            resting = np.tile(self.rest, (len(times) if self.target.forced else 1, 1))
            sources = sources - self.held * super().sources(resting, times[: len(resting)])
        return self.pace * sources

    def bands(self, rows: np.ndarray) -> np.ndarray:
        return self.pace * super().bands(rows)


def _deformed(system: PathSystem[FiniteHorizon], **changes: Any) -> _HomotopySystem:
    own = system if isinstance(system, _HomotopySystem) else _HomotopySystem(system.target, system.initial, system.mesh)
    return replace(own, **changes)


def soft_paths(problem: FiniteHorizon, seeds: Iterable[Candidate], say: Listener) -> Iterator[FiniteHorizonTrajectory]:
    """Distinct coarse paths: from the direct search's policies, and from the start. Raises Lost if there is none.

    Where there is no policy at all, as in a game, several constant guesses and a short horizon take their place.
    """
    known: list[FiniteHorizonTrajectory] = []

    def attempts() -> Iterator[FiniteHorizonTrajectory | None]:
        seed = None
        for seed in seeds:
            yield seeded(problem, seed)
        if (first := guesses.at_start(problem)) is None:
            raise Lost(guesses.undefined(problem))
        system = soft_system(problem, first)
        yield (path := _released(system, first, homotopy=not known))
        if seed:
            raise Lost(UNBOUNDED)
        unanimous = path is not None
        for rest in guesses.elsewhere(problem):
            yield (path := _released(system, rest))
            unanimous &= path is not None
        if not (unanimous and len(known) == 1):
            yield _from_short_horizon(system, first, say)

    say("seeking a path from guess 1")
    try:
        for number, path in enumerate(attempts(), 2):
            if path and not any(alike(path, other) for other in known):
                known.append(path)
                yield path
            say(f"seeking a path from guess {number}")
    except Lost:
        if not known:
            raise


def soft_system(problem: FiniteHorizon, u: np.ndarray) -> PathSystem[FiniteHorizon]:
    """The problem with soft springs: to miss a final state by its whole size costs a few times all at stake at u."""
    galerkin, v = problem.galerkin, u[problem.states]
    profit = Quantities(galerkin, u[None], np.array([problem.horizon / 2])).objective[0]
    stocks = problem.product(problem.by_state(u[problem.costates]), problem.sizes[problem.fields])
    gross = np.nansum([stocks, problem.horizon * abs(profit), abs(problem.salvage.value(v))]) or 1.0
    stiffness = 3 * gross / (galerkin.length * problem.sizes**2)
    lift = problem.sign * stiffness * problem.sizes * _inwards(problem, u)
    return problem.pulling(stiffness, lift).posed(_first_mesh(problem, u))


@np.errstate(all="ignore")
def _inwards(problem: FiniteHorizon, u: np.ndarray) -> np.ndarray:
    """±1 for each final state that lies on a bound beyond which the model has no value, as a root has none below 0."""
    low, high = (bound[problem.fields] for bound in problem.galerkin.bounds)
    sides = problem.fixed * (1.0 * (problem.final <= low) - (problem.final >= high))
    inwards = np.zeros(problem.space.states)
    for field in np.unique(problem.fields[sides != 0]):
        own = (problem.fields == field) & (sides != 0)
        v = np.where(own, problem.final - 1e-3 * problem.sizes[field] * sides, u[problem.states])
        beyond = problem.unknowns(v, u[problem.costates])[None]
        if not np.isfinite(problem.galerkin.residuals(beyond, problem.anchors[-1:])).all():
            inwards[field] = sides[own][0]
    return inwards


def tightened(path: FiniteHorizonTrajectory, say: Listener) -> FiniteHorizonTrajectory:
    """Stiffen the springs until the final states are met, or the path comes no closer to them."""
    if not path.system.target.fixed.any():
        return path
    soft, ends = path.system.target, {0.0: path}

    def stiffer(system: PathSystem, p: float) -> PathSystem:
        return system.towards(soft.pulling(soft.stiffness * np.exp(p), soft.lift))

    if rigid := _rigid(path):
        return rigid
    for p, path in _walk(path, stiffer, Range(0.0, 30.0)):  # noqa: B020
        say(f"closing in on the final states, now {path.gap:.1e} away")
        if path.gap < 1e-3 and (rigid := _rigid(path)):
            return rigid
        softer = ends[max((q for q in ends if q < p - 2), default=0.0)]
        moved = np.abs((path.end - softer.end) / path.sizes[path.system.target.states])
        if p > 4 and moved[path.system.target.fixed].max() < 1e-4 * min(path.gap, 0.1):
            break
        ends[p] = path
    return path


def alike(a: FiniteHorizonTrajectory, b: FiniteHorizonTrajectory) -> bool:
    return a.apart(b, a.system.mesh.horizon * np.linspace(0.02, 0.98, 97)) < 0.02


@np.errstate(all="ignore")
def seeded(problem: FiniteHorizon, seed: Candidate) -> FiniteHorizonTrajectory | None:
    """The coarse path near a policy. The springs are soft, and are set to pull as the policy's last costates do."""
    mesh = seed.mesh.through(problem.anchors)
    rows = unknowns(seed, problem.space, np.append(mesh.times, problem.horizon))
    if not np.isfinite(rows).all():
        return None
    system = soft_system(problem, rows[len(rows) // 2])
    count = problem.space.states
    pulls = problem.fixed * (rows[-1, problem.costates] - problem.prices(problem.final))
    lift = np.bincount(problem.fields, pulls, count) / np.bincount(problem.fields, minlength=count).clip(1)
    with suppress(Lost):
        path = solved_on(problem.pulling(system.target.stiffness, lift).posed(mesh).path(rows[:-1].ravel()), ACCURACY)
        return path if path.local_errors.max() <= OUTGROWN * COARSE_ERROR else _smoothed(path)
    return None


def _released(
    system: PathSystem[FiniteHorizon], rest: np.ndarray, homotopy: bool = True
) -> FiniteHorizonTrajectory | None:
    """The path that the Newton homotopy leads to, as it withdraws what holds the unknowns at rest.

    Damped Newton steps follow that same curve up to its first fold, and at a fraction of the cost.
    """
    guess = np.tile(rest, 3 * system.mesh.elements)
    if (u := damped_newton(system, guess, 1.0, _NEWTON_STEPS, suffices=lambda u: True).u) is not None:
        with suppress(Lost):
            if (direct := system.path(u)).local_errors.max() < _SPURIOUS:
                return direct if direct.local_errors.max() <= OUTGROWN * COARSE_ERROR else _smoothed(direct)
    if not homotopy:
        return None
    walk = _walk(system.path(guess), lambda member, p: _deformed(member, rest=rest, held=1 - p), Range(0.0, 1.0))
    return next((_deformed(path.system, rest=None).path(path.u) for p, path in walk if p == 1), None)


def _from_short_horizon(system: PathSystem[FiniteHorizon], rest: np.ndarray, say: Listener) -> FiniteHorizonTrajectory:
    """Continuation in the horizon, from a short one. Raises Lost, with how far it has come and what happens there."""
    if not (short := _released(_deformed(system, pace=_SHORT), rest)):
        raise Lost(UNBOUNDED)
    problem, met = system.target, [(np.log(_SHORT), short)]
    # A soft spring may let a stock stray beyond its bound, where the model makes no sense.
    for stiff in (False, True)[: 1 + problem.fixed.any()]:
        first = tightened(short, say) if stiff else short
        met += _walk(first, lambda member, p: _deformed(member, pace=np.exp(p)), Range(np.log(_SHORT), 0))
        if met[-1][0] == 0:
            return met[-1][1]
    p, longest = max(met, key=lambda step: step[0])
    ends = zip(problem.space.spec.states, problem.by_field(problem.unknowns(longest.end))[0], strict=True)
    reach = f"horizons up to about {np.exp(p) * problem.horizon:.3g}"
    raise Lost(
        f"there are paths only for {f'rates slowed to {np.exp(p):.0%} or less' if problem.forced else reach}, where "
        f"they end with {', '.join(f'|{name}| = {size:.2g}' for name, size in ends)}. Beyond that a state may grow "
        "without bound or leave the range in which the model is defined, or the objective may be unbounded"
    )


def _walk(
    path: FiniteHorizonTrajectory, change: Change, limits: Range
) -> Iterator[tuple[float, FiniteHorizonTrajectory]]:
    """The paths of a homotopy from its lower limit, until it meets a limit or no step converges."""
    walk = Walk(limits, StepControl(length=0.7, longest=2.0, turn=0.4), ACCURACY, _better, change)
    with suppress(Stalled, Rejected):
        for found, node in islice(walk.along(change(path.system, limits.low).path(path.u, limits.low)), _MOST_STEPS):
            yield node.p, found


def _better(path: FiniteHorizonTrajectory) -> list[PathSystem]:
    meshes = better_meshes(path) if path.local_errors.max() > OUTGROWN * COARSE_ERROR else ()
    if not all(fits(path.system.target.space, 4 * mesh.elements) for mesh in meshes[:1]):
        raise Stalled
    return [path.system.on(mesh) for mesh in meshes]


def _smoothed(path: FiniteHorizonTrajectory) -> FiniteHorizonTrajectory:
    return cast(FiniteHorizonTrajectory, smooth(path, 2 * COARSE_ERROR, 1.0, ACCURACY))


def _rigid(path: FiniteHorizonTrajectory) -> FiniteHorizonTrajectory | None:
    """Go to the last stiffness at once, if Newton's method can, and the gap closes."""
    system = path.system
    sizes = system.target.by_field(path.sizes)
    states, costates = np.where(sizes[0] > 0, sizes[0], system.target.sizes), sizes[1:].max(axis=0)
    stiffness = RIGID * np.maximum(costates / system.target.sizes, 1e-3 * (states * costates).max() / states**2)
    with suppress(Lost):
        rigid = solved_on(system.towards(system.target.pulling(stiffness)).path(path.u), ACCURACY)
        if rigid.gap < CLOSED and rigid.local_errors.max() < _SPURIOUS:
            return rigid
    return None


def _first_mesh(problem: FiniteHorizon, u: np.ndarray) -> TimeMesh:
    """A time mesh that is graded towards both ends, where a path joins and leaves its turnpike."""
    galerkin, horizon = problem.galerkin, problem.horizon
    flow = np.linalg.solve(problem.mass, np.nan_to_num(galerkin.jacobians(u[None], np.array([horizon / 2]))[0]))
    fastest = np.abs(np.linalg.eigvals(flow)).max() if np.isfinite(flow).all() else 0.0
    shortest = max(1 / (fastest + 12 / horizon), 1e-3 * horizon)
    half = TimeMesh.graded(shortest, horizon / 8, horizon / 2).breaks
    half = half / half[-1] * horizon / 2
    return TimeMesh(np.append(half, horizon - half[-2::-1])).through(problem.anchors)
