"""Locate the events within a step.

The step is cut until each change lies in a narrow piece. There the cubic between the ends is as good as a solution, so
the root is found on it: the corrector is never used at a branch point, where it is singular.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import pairwise

import numpy as np

from contfish.continuation.branches.arc import Arc
from contfish.continuation.branches.events import NARROW, Detector
from contfish.continuation.roots import bracketed
from contfish.continuation.system import EventTests, MonitoredNode, Node, Rejected
from contfish.records import PointKind

_TOGETHER = 1e-6  # tests that vanish within this length of each other make one multiple event


def events_between(
    detector: Detector, a: MonitoredNode, b: MonitoredNode, before: MonitoredNode | None = None
) -> list[MonitoredNode]:
    """The events from a to b, in order. Raises Rejected if a and b do not lie on one branch."""
    speed = detector.speed(before, a) if before else 0.0
    changed = a.indicators.positive != b.indicators.positive
    if not (changed or detector.turns(a, b) or detector.may_swap(a, b, speed)):
        return []
    return _Locator(detector, a, b, max(speed, detector.speed(a, b))).events()


class _Locator:
    def __init__(self, detector: Detector, a: MonitoredNode, b: MonitoredNode, speed: float) -> None:
        self.detector, self.problem, self.curve, self._ends = detector, detector.problem, detector.curve, (a, b)
        self._speed = speed
        self._narrow = min(NARROW, max(self.curve.length(b.node.x - a.node.x) / 8, 1e-6))
        # Where a branch becomes vertical, the sense of its parameter is mere rounding.
        self._may_turn = not (detector.is_vertical(a) or detector.is_vertical(b))

    def events(self) -> list[MonitoredNode]:
        events: list[MonitoredNode] = []
        for found in self._search(*self._ends):
            if not (events and self._turns(*self._ends) and self._one_pitchfork(events[-1], found)):
                events.append(found)
            elif events[-1].event.kind == PointKind.FOLD:
                events[-1] = found
        return events

    def _one_pitchfork(self, a: MonitoredNode, b: MonitoredNode) -> bool:
        """Whether two events are one pitchfork. A test touches 0 there, and the least error shows that twice."""
        touches = {a.event.kind, b.event.kind} in ({PointKind.BRANCH}, {PointKind.BRANCH, PointKind.FOLD})
        return touches and self.curve.length(b.node.x - a.node.x) < NARROW and not self._of_two_modes(a, b)

    def _of_two_modes(self, a: MonitoredNode, b: MonitoredNode) -> bool:
        """Whether two close events each have a test of their own, which halfway has half its value at the other."""
        x = (a.node.x + b.node.x) / 2
        halfway = self.problem.indicators(x, self.problem.jacobian(x[:-1], float(x[-1])))
        all_indicators = a.indicators, b.indicators, halfway
        if min(len(indicators.tests) for indicators in all_indicators) < 2:
            return False
        first, last, middle = (np.sort(np.abs(indicators.tests))[:2] for indicators in all_indicators)
        return bool((np.abs(np.sort([first[1], last[1]]) - 2 * middle) < 0.5 * middle).all())

    def _fold_beside_branch(self, arc: Arc, a: MonitoredNode, b: MonitoredNode) -> list[MonitoredNode]:
        """The two events, if a narrow piece that turns holds both. From its ends that looks like a pitchfork."""
        position, margin = _turning(arc), 2 * _TOGETHER / arc.length
        if not margin < position < 1 - margin or self._kind_of_turn(a.node, b.node) == PointKind.FOLD:
            return []
        with suppress(Rejected):
            nodes = (arc.node_at(arc.guess(position + side)) for side in (-margin, margin))
            before, after = map(self.detector.monitor, nodes)
            if len(before.indicators.positive ^ after.indicators.positive) == 1:
                pieces = pairwise([a, before, after, b])
                found = [event for c, d in pieces for event in self._solve(Arc(self.curve, c.node, d.node), c, d)]
                kinds = sorted(each.event.kind for each in found)
                if kinds == [PointKind.BRANCH, PointKind.FOLD] and self._of_two_modes(*found):
                    return found
        return []

    @np.errstate(all="ignore")
    def _kind_of_turn(self, a: Node, b: Node) -> PointKind:
        """Tell a fold from a pitchfork: the bordered Jacobian B keeps the sign of its determinant only through a fold.

        So B(b)⁻¹(B(a) − B(b)), which is small at a fold, has an eigenvalue below −1 there. Powers bring it out,
        in a plane, since at a multiple point a positive one may be the greater.
        """

        def times(node: Node, z: np.ndarray) -> np.ndarray:
            up, down = (self.problem.residual(node.u + h * z[:-1], node.p) for h in (1e-6, -1e-6))
            return (up - down) / 2e-6 + node.sensitivity * z[-1]

        scale, pairs = self.curve.scale, []
        image = scale * np.random.default_rng(0).uniform(0.5, 1, len(a.x))
        for _ in range(3):
            z = self.curve.unit(image)
            image = b.solve(np.append(times(a, z) - times(b, z), 0.0))
            pairs.append((z / scale, image / scale))
        plane, images = np.transpose(pairs[1:], (1, 2, 0))
        if not np.isfinite(images).all():
            return PointKind.FOLD
        values = np.linalg.eigvals(np.linalg.lstsq(plane, images, rcond=1e-4)[0])
        return PointKind.BRANCH if values.real.min() < -0.9 else PointKind.FOLD

    def _turns(self, a: MonitoredNode, b: MonitoredNode) -> bool:
        return self._may_turn and self.detector.turns(a, b)

    def _search(
        self, a: MonitoredNode, b: MonitoredNode, outer: MonitoredNode | None = None, lagging: int = 0
    ) -> Iterator[MonitoredNode]:
        """Cut beside where the first event should be, and never close to it, until its piece is narrow.

        `outer` is the point that the last cut has replaced. `lagging` counts the cuts since one halved the piece.
        """
        changed, turns = sorted(a.indicators.positive ^ b.indicators.positive), self._turns(a, b)
        if not changed and not turns and not self.detector.may_swap(a, b, self._speed):
            return
        arc = Arc(self.curve, a.node, b.node)
        if arc.length < self._narrow:
            yield from (turns and self._fold_beside_branch(arc, a, b)) or self._solve(arc, a, b)
            return
        if turns:
            centre = _turning(arc)
        elif not changed:
            centre = 0.5
        else:
            known = [(0.0, a), (1.0, b), *([(arc.position_of(outer.node.x), outer)] if outer else [])]
            centre = _crossing([(position, _test(point.indicators, changed[0])) for position, point in known])
        # The first estimate is coarse. The last two cuts should lie evenly about the event, where their errors cancel.
        margin = max(0.4 * self._narrow / arc.length, 0.0 if outer else 0.02)
        position = centre + margin if centre < 0.5 else centre - margin
        if lagging > 1 and abs(centre - 0.5) > margin:
            position = 0.5
        cut = self.detector.monitor(arc.node(position))
        yield from self._search(a, cut, b, 0 if position <= 0.5 else lagging + 1)
        yield from self._search(cut, b, a, 0 if position >= 0.5 else lagging + 1)

    def _solve(self, arc: Arc, a: MonitoredNode, b: MonitoredNode) -> Iterator[MonitoredNode]:
        changed = sorted(a.indicators.positive ^ b.indicators.positive)
        known = {0.0: a.indicators, 1.0: b.indicators}
        roots = {index: root for index in changed if (root := self._root(arc, known, index)) is not None}
        groups: list[tuple[float, list[int]]] = []
        for index in sorted(roots, key=roots.__getitem__):
            if groups and (roots[index] - groups[-1][0]) * arc.length < _TOGETHER:
                groups[-1][1].append(index)
            else:
                groups.append((roots[index], [index]))
        turning = None
        if self._turns(a, b):
            position = _turning(arc)
            near = [group for group in groups if abs(group[0] - position) < 0.05]
            turning = min(near, key=lambda group: abs(group[0] - position)) if near else (position, [])
            groups = sorted(groups if near else [*groups, turning])
        for group in groups:
            position, indices = group
            x = self._kink(arc) if changed and not roots else self._verified(arc, arc.guess(position))
            point = self.detector.monitor(arc.node_at(x), known.get(position) if indices else None)
            turn = self._kind_of_turn(a.node, b.node) if group is turning else None
            if turn == PointKind.BRANCH:  # each eigenvalue of the other branches touches 0, and need not cross it
                indices = list({*indices, *_touching(a.indicators, point.indicators, b.indicators)})
                if not (indices or changed):  # as after a jump across a hairpin bend
                    self._verified(arc, arc.guess(0.5))
            if event := self.problem.event(point.indicators, tuple(sorted(indices)), turn):
                yield MonitoredNode(point.node, point.indicators, event)

    def _root(self, arc: Arc, known: dict[float, EventTests], index: int) -> float | None:
        """The position at which a test vanishes; None if it jumps. `known` holds the ends' tests, and gains others."""
        first, last = known[0.0], known[1.0]
        # A test that rests at 0 on one side is followed to where it leaves the rounding error.
        levelled = _test(first, index) * _test(last, index) >= 0
        change = abs(_test(first, index, levelled) - _test(last, index, levelled))
        rounding = np.abs(first.threshold).max()
        noise = 0.0 if levelled else min(max(abs(_threshold(first, index)), 1e-8 * change), 1e-5 * change)

        def test(position: float) -> float:
            if position not in known:
                x = arc.guess(position)
                known[position] = self.problem.indicators(x, self.problem.jacobian(x[:-1], float(x[-1])))
            value = _test(known[position], index, levelled)
            return value if abs(value) > noise or position in (0, 1) else 0.0

        root = bracketed(test, 0, 1, 1e-10 / max(arc.length, 1e-6) if levelled else 1e-8)
        return root if abs(test(root)) <= 1e-2 * change + 10 * rounding else None

    def _kink(self, arc: Arc) -> np.ndarray:
        """The point at which the parameter turns while the tests jump. The cubic would round that corner off."""
        node = cache(lambda position: self.curve.solved(arc.guess(position), arc.chord))
        return node(bracketed(lambda position: np.sign(node(position).tangent[-1]), 0, 1, 1e-10 / arc.length)).x

    def _verified(self, arc: Arc, x: np.ndarray) -> np.ndarray:
        """Between two branches that pass close to each other, the cubic leaves both."""
        residual = np.append(self.problem.residual(x[:-1], float(x[-1])), 0.0)
        error = min(self.curve.length(node.solve(residual)) for node in (arc.a, arc.b))
        if not error < 1e-4 * arc.length + 1e-8:
            raise Rejected
        return x


def _turning(arc: Arc) -> float:
    """The position at which the parameter turns."""
    return bracketed(lambda s: arc.slope(s)[-1], 0, 1) if arc.slope(0)[-1] * arc.slope(1)[-1] < 0 else 0.5


def _crossing(known: list[tuple[float, float]]) -> float:
    """Estimate the zero of a test between 0 and 1, from its values there and at one more place, if that is known.

    Inverse quadratic interpolation if its result lies between them, else the secant.
    """
    (_, first), (_, last), *more = known
    if not first * last < 0:
        return 0.5
    secant = first / (first - last)
    for place, value in more:
        if value not in (first, last):
            root = secant + first * last * ((place - 1) / (value - last) - 1 / (last - first)) / (value - first)
            return root if 0 < root < 1 else secant
    return secant


def _test(indicators: EventTests, index: int, levelled: bool = False) -> float:
    """A test that a short list leaves out is no greater than the last one in it."""
    value = float(indicators.tests[min(index, len(indicators.tests) - 1)])
    return value - _threshold(indicators, index) if levelled else value


def _threshold(indicators: EventTests, index: int) -> float:
    threshold = indicators.threshold
    return float(threshold[min(index, len(threshold) - 1)] if isinstance(threshold, np.ndarray) else threshold)


def _touching(before: EventTests, here: EventTests, after: EventTests) -> list[int]:
    """The tests that are far closer to 0 here than to either side."""
    count = min(len(indicators.tests) for indicators in (before, here, after))
    first, middle, last = (np.abs(indicators.tests[:count]) for indicators in (before, here, after))
    return np.flatnonzero(middle < 0.01 * np.maximum(first, last)).tolist()
