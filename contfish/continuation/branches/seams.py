"""Leap over a seam: a value of the parameter at which a discretization ends, although the branch goes on.

A mesh that follows moving kinks has one where a kink meets another, or an end of the domain. No step crosses it, so the
points on and beyond it are solved at fixed values of the parameter, each on a discretization of its own.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from contfish.continuation.branches.advance import ON_BOUND
from contfish.continuation.branches.events import Detector
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.refinement import ResolvedPoint, resolved
from contfish.continuation.curve import Curve
from contfish.continuation.newton import damped_newton
from contfish.continuation.roots import bracketed
from contfish.continuation.system import Event, MonitoredNode, Node, Place, Rejected, Seamed
from contfish.records import End, PointKind

_NEAR = 3e-3  # of the range: how close a seam is when it is leapt over
_LEAPS = (0.01, 0.015, 0.02, 0.03)  # of the range: the shortest that leaves room beyond the seam is taken
_SAME_BRANCH = 0.15  # the greatest length by which a landing may differ from its guess


class Gap:
    """The branch beside a point, in one sense of the parameter. Its methods raise Rejected where it is not found."""

    def __init__(self, detector: Detector, x: np.ndarray, sense: float) -> None:
        assert isinstance(detector.problem, Seamed)
        self._detector, self._seams, self._x, self._sense = detector, detector.problem, x, sense
        self._limits = detector.curve.limits

    def crossing(self, here: MonitoredNode, plan: BranchPlan) -> tuple[list[ResolvedPoint], End | None] | None:
        """The points up to the landing, which is the last, and any reason to end there. None if no seam is near."""
        if not (last := self._leap()):
            return None

        def margin(landing: ResolvedPoint) -> float:
            return landing.detector.margin(landing.point.node.x)

        end, p = None, here.node.p
        if margin(last) < -ON_BOUND:
            last, end = self._root(margin, last), End.STATE_BOUND
        if (stop := plan.stop) and plan.stops_at(last.record):
            last, end = self._root(lambda landing: stop(landing.record), last), End.STOP
        wanted = [self.at(value, Event(PointKind.AT)) for value in set(plan.at) if 0 < (value - p) / (last.p - p) <= 1]
        points = [*self._events(here, last), *wanted, *([] if last.p in plan.at else [last])]
        return sorted(points, key=lambda landing: self._sense * landing.p), end

    def at(self, p: float, event: Event | None = None) -> ResolvedPoint:
        def solve(curve: Curve, place: Place) -> Node:
            result = damped_newton(place.problem, place.x[:-1], p)
            if result.failure:
                raise Rejected(result.failure)
            if curve.length(np.append(result.last - place.x[:-1], 0.0)) > _SAME_BRANCH:
                raise Rejected
            return curve.node(np.append(result.last, p), self._sense * curve.along_parameter())

        detector = self._detector.on(problem := self._seams.afresh(p))
        guess = problem.adopt(self._detector.problem, self._x)
        return resolved(detector, solve(detector.curve, Place(problem, guess, np.zeros(len(guess)))), solve, event)

    def _leap(self) -> ResolvedPoint | None:
        """The point beyond a seam that lies just ahead, or at the end of the range; None if there is none."""
        room, p = self._seams.room, float(self._x[-1])
        if self._seams.reaches(self._ahead(_NEAR)):
            return None
        values = [self._ahead(fraction) for fraction in _LEAPS]
        far = next((value for value in values if room(value) > room(p) / 2), values[-1])
        for value in (far, p + 0.4 * (far - p)):
            with suppress(Rejected):
                return self.at(value)
        return self.at(p + 0.15 * (far - p))

    def _root(self, function: Callable[[ResolvedPoint], float], end: ResolvedPoint) -> ResolvedPoint:
        """The point before `end` at which a function changes sign."""
        return self.at(bracketed(lambda p: function(self.at(p)), self._x[-1], end.p, 1e-10 * self._limits.width))

    def _events(self, first: MonitoredNode, end: ResolvedPoint) -> list[ResolvedPoint]:
        """The events before `end`, in no order."""
        found: list[ResolvedPoint] = []
        changed = sorted(first.indicators.positive ^ end.point.indicators.positive)
        while changed:
            near = self._root(partial(_test, changed[0]), end)
            tests = np.abs(near.point.indicators.tests)
            together = tuple(i for i in changed if i < len(tests) and tests[i] <= 10 * tests[changed[0]])
            if event := near.detector.problem.event(near.point.indicators, together, None):
                point = replace(near.point, event=event)
                found.append(ResolvedPoint(near.detector, point, near.detector.record(point)))
            changed = [i for i in changed if i not in together]
        return found

    def _ahead(self, fraction: float) -> float:
        return self._limits.clip(float(self._x[-1]) + self._sense * fraction * self._limits.width)


def _test(index: int, landing: ResolvedPoint) -> float:
    tests = landing.point.indicators.tests
    return float(tests[min(index, len(tests) - 1)])
