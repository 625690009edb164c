"""Leap over a seam: a value of the parameter at which a discretization ends, although the branch goes on.

A mesh that follows moving kinks has one where a kink meets another, or an end of the domain. No step crosses it, so the
points on and beyond it are solved at fixed values of the parameter, each on a discretization of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from contfish.continuation.branches.events import Detector, MonitoredNode
from contfish.continuation.curve import Curve
from contfish.continuation.newton import newton
from contfish.continuation.roots import bracketed
from contfish.continuation.steady import SteadyProblem
from contfish.continuation.system import Event, Rejected
from contfish.records import PointRecord

_NEAR = 3e-3  # of the range: how close a seam is when it is leapt over
_LEAPS = (0.01, 0.015, 0.02, 0.03)
_SAME_BRANCH = 0.15


@dataclass(frozen=True)
class Landing:
    problem: SteadyProblem
    curve: Curve
    sample: MonitoredNode
    record: PointRecord

    @property
    def p(self) -> float:
        return self.sample.node.p


def _test(index: int, landing: Landing) -> float:
    tests = landing.sample.reading.tests
    return float(tests[min(index, len(tests) - 1)])


class Gap:
    """The branch beside a point, in one sense of the parameter. Its methods raise Rejected where it is not found."""

    def __init__(self, problem: SteadyProblem, curve: Curve, x: np.ndarray, sense: float) -> None:
        self._problem, self._curve, self._x, self._sense = problem, curve, x, sense

    def leap(self) -> Landing | None:
        """The point beyond a seam that lies just ahead, or at the end of the range; None if there is none."""
        room, p = self._problem.room, float(self._x[-1])
        if self._problem.reaches(self._ahead(_NEAR)):
            return None
        values = [self._ahead(share) for share in _LEAPS]
        far = next((value for value in values if room(value) > room(p) / 2), values[-1])
        for share in (1.0, 0.4, 0.15):
            try:
                return self.at(far if share == 1 else p + share * (far - p))
            except Rejected:
                continue
        return None

    def at(self, p: float, event: Event | None = None) -> Landing:
        problem, (known, x) = self._problem.afresh(p), (self._problem, self._x)
        while True:
            guess = problem.adopt(known, x)
            curve = Curve(problem, self._curve.limits, self._curve.sizes[problem.fields])
            u = newton(problem, guess[:-1], p)
            if u is None or curve.length(np.append(u - guess[:-1], 0.0)) > _SAME_BRANCH:
                raise Rejected
            node = curve.node(np.append(u, p), self._sense * curve.along_parameter())
            sample = replace(Detector(problem, curve).sample(node), event=event or Event())
            record = problem.record(node, sample.reading, sample.event)
            if not (finer := problem.refined(node, record)):
                return Landing(problem, curve, sample, record)
            known, x, problem = problem, node.x, finer

    def root(self, function: Callable[[Landing], float], end: Landing) -> Landing:
        """Where a function changes sign, before `end`."""
        return self.at(bracketed(lambda p: function(self.at(p)), self._x[-1], end.p, 1e-10 * self._curve.limits.width))

    def events(self, first: MonitoredNode, end: Landing) -> list[Landing]:
        """Where a test changes its sign before `end`, in no order."""
        found: list[Landing] = []
        changed = sorted(first.reading.positive ^ end.sample.reading.positive)
        while changed:
            near = self.root(partial(_test, changed[0]), end)
            tests = np.abs(near.sample.reading.tests)
            together = tuple(i for i in changed if i < len(tests) and tests[i] <= 10 * tests[changed[0]])
            if event := near.problem.event(near.sample.reading, together, None):
                sample = replace(near.sample, event=event)
                found.append(
                    replace(near, sample=sample, record=near.problem.record(sample.node, sample.reading, event))
                )
            changed = [i for i in changed if i not in together]
        return found

    def _ahead(self, share: float) -> float:
        limits = self._curve.limits
        return limits.clip(float(self._x[-1]) + self._sense * share * limits.width)
