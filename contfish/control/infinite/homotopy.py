"""The initial state homotopy: move the start of a path along a straight line, by pseudo-arclength steps.

The homotopy parameter p is the fraction of the way. Its paths are coarse: they are first guesses. The method is that of
Grass, Uecker and Upmann (2019).
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.continuation.failures import Failure
from contfish.continuation.newton import damped_newton
from contfish.continuation.parameter import Range
from contfish.continuation.stepping import Stalled, StepControl
from contfish.continuation.system import Node, Rejected
from contfish.control.paths.remeshing import Lost, near
from contfish.control.paths.system import PathSystem
from contfish.control.paths.walk import COARSE_ERROR, OUTGROWN, Walk, better_meshes
from contfish.control.spaces.kinds import spaces_for
from contfish.control.targets.target import Target, TargetTrajectory
from contfish.space.initial import Initial

_ACCURACY = 1e-4
_DISTANCE = 0.02  # from the target at the horizon, relative, within which the linear end condition will do
_MOST_HOPS = 2

Report = Callable[[float], None]
"""Is told the fraction of the way that the start has moved."""


@dataclass(frozen=True)
class Patience:
    """The limits at which a homotopy is given up. At the edge of a target's reach, it would go on for ever."""

    steps: int
    folds: int
    window: int
    creep: float
    """The start stands still if a `window` of steps moves it by less than this fraction of the way that is left."""
    least_left: float = 0.0
    """The way that is left counts as at least this. Towards a start that is just out of reach, it only dwindles."""


THOROUGH = Patience(steps=400, folds=6, window=9, creep=2e-3)
BRIEF = Patience(steps=40, folds=1, window=3, creep=0.1, least_left=0.1)
"""For where the rival searches too. Beyond a fold a path has a conjugate point, and is no optimum until a second."""


@dataclass(frozen=True)
class Shortfall:
    """Why a start has no path."""

    fraction: float
    """The furthest that the start was moved."""
    cause: str
    stalled: bool = False
    """Whether the steps failed, which need not be for lack of a path."""

    @property
    def final(self) -> bool:
        """Whether it is further off than a finer mesh in space could mend."""
        return self.fraction < 0.97

    def __str__(self) -> str:
        percent = np.floor(1e4 * self.fraction) / 100
        return f"the start could be moved {percent:g}% of the way from the target's own state; {self.cause}"


def resting(target: Target, initial: Initial) -> TargetTrajectory:
    """The path that stays at the target, about to have its start moved to `initial`."""
    slowest, fastest = -target.rates[0].real, np.abs(target.rates).max()
    longest = target.longest_element
    mesh = TimeMesh.graded(min(max(3 / fastest, 1e-4 / slowest), 0.3 * longest), longest, 6 / slowest)
    system = PathSystem(target, initial, target.suited(mesh), origin=target.u[target.states])
    return system.path(target.staying(system.mesh.times).ravel(), 0.0)


def turned(path: TargetTrajectory, initial: Initial) -> TargetTrajectory:
    """A path as the first of a new homotopy, which is about to move its start to `initial`."""
    system = path.system
    return PathSystem(system.target, initial, system.mesh, origin=system.start_at(path.p)).path(path.u, 0.0)


def leap(path: TargetTrajectory) -> TargetTrajectory | None:
    """Go all the way at once, where the problem is so nearly linear that Newton's method contracts throughout."""
    system = path.system
    guess = system.path(system.target.approach(system.start, system.mesh.times).ravel())
    u = near(guess, _ACCURACY)
    return None if u is None or (found := system.path(u)).distance > 5 * _DISTANCE else found


class StartHomotopy:
    """The paths along a line of starts, as an iterable. Where it passes the full way, one has exactly p = 1.

    With a `beyond`, it goes that much further, to see if it folds back to other paths from the same start.
    """

    def __init__(
        self, path: TargetTrajectory, report: Report, beyond: float = 0.0, patience: Patience = THOROUGH
    ) -> None:
        self._report, self._beyond = report, beyond
        self.last = path
        """The latest path on the line."""
        self._watch = _Watch(path, patience)
        self.shortfall: Shortfall | None = None
        """Why it ended, unless it came to the end of the line."""

    def __iter__(self) -> Iterator[TargetTrajectory]:
        for hops_left in range(_MOST_HOPS, -1, -1):
            try:
                for path in self._onwards(self.last):
                    self.last = path
                    yield path
                return
            except (Stalled, Rejected) as error:
                cause = "" if error.failure is Failure.STRAYED else f", for {error.failure.cause}"
            at_front = not self.shortfall and self.last.p >= self._watch.furthest
            if not (hops_left and at_front and (further := _hopped(self.last))):
                break
            self.last = further
        self._give_up(f"no step converged beyond that{cause}", stalled=True)

    def arrivals(self) -> Iterator[TargetTrajectory]:
        return (path for path in self if path.p == 1)

    def _onwards(self, path: TargetTrajectory) -> Iterator[TargetTrajectory]:
        """The paths from this one to the full start, and then beyond it and back for as long as the line folds."""
        limits, control, node = Range(0.0, 1.0), StepControl(length=0.5, longest=1.5, turn=0.3), None
        while True:
            steps = Walk(limits, control, _ACCURACY, self._better).along(path, node)
            for path, node in steps:
                self._report(min(node.p, 1.0))
                if cause := self._watch.hopeless(node):
                    self._give_up(cause)
                yield path
                if self.shortfall:
                    return
            if path.p == 0:
                self._give_up("it turned back to where it began")
            if not (node and self._beyond and 0 < path.p <= 1):
                return
            limits = Range(1.0, 1.0 + self._beyond) if node.tangent[-1] > 0 else Range(0.0, 1.0)

    def _better(self, path: TargetTrajectory) -> list[PathSystem]:
        """Systems for a path that has outgrown its time mesh or its reduced space. Its own is the last resort there."""
        if path.local_errors.max() <= OUTGROWN * COARSE_ERROR and path.distance <= _DISTANCE:
            with suppress(Lost):
                richer = spaces_for(path.system.target.space).enriched(path)
                return [path.system.in_space(richer), path.system] if richer else []
            return []
        distance = _DISTANCE / 10 if path.distance > _DISTANCE / 2 else np.inf
        systems = [path.system.on(path.lengthened(mesh, distance)) for mesh in better_meshes(path)]
        if affordable := list(takewhile(lambda system: not self._watch.excessive(system.mesh), systems)):
            return affordable
        self._give_up("the paths take ever longer to arrive")
        raise Stalled

    def _give_up(self, cause: str, stalled: bool = False) -> None:
        self.shortfall = self.shortfall or Shortfall(min(self._watch.furthest, 1.0), cause, stalled)


def _hopped(path: TargetTrajectory) -> TargetTrajectory | None:
    """A path from a little further on, and on a finer mesh.

    A control that leaves its bound may be far faster than all that the mesh was made for, and so make a corner.
    """
    mesh = path.system.mesh.divided(2)
    system = path.system.on(TimeMesh(np.union1d(mesh.breaks, mesh.breaks[1] * 2.5 ** -np.arange(1.0, 7))))
    for p in path.p + (1 - path.p) * np.array([0.08, 0.01] if path.p < 1 else []):
        u = damped_newton(system, path.carried(system), p, 15, suffices=lambda u: True).u
        if u is not None and (found := system.path(u, float(p))).distance < 5 * _DISTANCE:
            return found
    return None


class _Watch:
    """Tells when the start has met the edge of the region from which the target can be reached."""

    def __init__(self, path: TargetTrajectory, patience: Patience) -> None:
        self._first, self._patience = path.system.mesh, patience
        self._planar = path.system.target.is_planar
        self._fractions = [0.0]
        self._folds, self._rising = 0, True

    @property
    def furthest(self) -> float:
        return max(self._fractions)

    def excessive(self, mesh: TimeMesh) -> bool:
        return mesh.horizon > 100 * self._first.horizon or mesh.elements > 500 + 10 * self._first.elements

    def hopeless(self, node: Node) -> str | None:
        patience, fractions = self._patience, self._fractions
        fractions.append(node.p)
        self._folds += self._rising != (node.tangent[-1] > 0)
        self._rising = node.tangent[-1] > 0
        # The state's rate is monotone in its costate, so an orbit in the plane that has turned can only wind inwards.
        if self._folds >= (1 if self._planar and self.furthest < 1 else patience.folds):
            return "it folds back there" if self._folds == 1 else "it folds back and forth there"
        recent = fractions[-patience.window - 1 :]
        if (
            len(recent) > patience.window
            and node.p != 1
            and np.ptp(recent) < patience.creep * max(abs(1 - node.p), patience.least_left)
        ):
            if patience is THOROUGH:
                return "the paths linger ever longer on their way, while the start stands still"
            if abs(recent[-1] - recent[-2]) < abs(recent[1] - recent[0]):
                return "there it moves ever more slowly, and was followed no further"
        return f"it was given up after {patience.steps} steps" if len(fractions) > patience.steps else None
