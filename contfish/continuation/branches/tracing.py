"""A whole branch: both legs from its start, and the points at a given parameter on a finished one."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from contfish.continuation.branches.arc import Arc
from contfish.continuation.branches.events import NARROW, Detector
from contfish.continuation.branches.leg import Leg
from contfish.continuation.branches.location import events_between
from contfish.continuation.branches.plan import BranchPlan
from contfish.continuation.branches.refinement import resolved
from contfish.continuation.branches.seams import Gap
from contfish.continuation.branches.switching import Junction
from contfish.continuation.branches.wanted import as_wanted, walked, wanted_between
from contfish.continuation.curve import Curve
from contfish.continuation.failures import Failure
from contfish.continuation.parameter import Range, on_seam
from contfish.continuation.scales import by_field, field_sizes, mere_rounding, natural_sizes
from contfish.continuation.system import Event, MonitoredNode, Node, Piecewise, Place, Problem, Rejected, Seamed
from contfish.records import End, PointKind, PointRecord

Observer = Callable[[int, PointRecord], None]
"""Is told each point as it is found, with its position: 0 at the start, negative before it."""

_SAME = 1e-6
_BEHIND = 15  # points from the end of a piece, among which some lie a fair way off

_EIGENVALUES_JUMP = " without a bifurcation; the eigenvalues jump there, as they do where a control reaches a bound."
_MULTIPLIERS_JUMP = (
    ", but no bifurcation could be located; a multiplier passes the unit circle too abruptly, as it does at a fold "
    "within a stiff canard, or where a cycle begins to cross a threshold."
)


@dataclass(frozen=True)
class Traced:
    """The points of a branch in order, and why it ends on either side."""

    points: tuple[PointRecord, ...]
    ends: tuple[End, End]
    failures: tuple[Failure | None, Failure | None] = (None, None)
    """At an end that has stalled, why no step converged."""


def trace_through(
    problem: Problem,
    x: np.ndarray,
    plan: BranchPlan,
    observer: Observer,
    direction: np.ndarray | None = None,
    sizes: np.ndarray | None = None,
) -> Traced:
    """Trace the branch through the solution x both ways, so that the parameter increases at x.

    At a branch point, `direction` says which branch is meant. `sizes` overrides the scale of each unknown.
    """
    sizes = natural_sizes(problem, x, plan.limits) if sizes is None else field_sizes(sizes, problem.fields)
    curve = Curve(problem, plan.limits, sizes, plan.accuracy)
    if direction is None:
        curve.focus(x)
    middle, legs = _opened(Detector(problem, curve), x, direction, plan)
    points = _Points(observer, middle)
    if any(map(plan.stops_at, middle)):
        return Traced(points.in_order(), (End.STOP, End.STOP))
    return points.extend(*legs, plan.max_points)


def _opened(
    detector: Detector, x: np.ndarray, direction: np.ndarray | None, plan: BranchPlan
) -> tuple[list[PointRecord], tuple[Leg, Leg]]:
    """The records at the start of a branch, and the legs that lead back and forth from there."""
    try:
        start = resolved(detector, _first_node(detector.curve, x, direction), _at_own_parameter)
        behind, middle, ahead = _opening(detector := start.detector, start.point, plan)
    except Rejected as rejected:
        raise rejected.failure.error("no branch leaves the start") from None
    backward, forward = Leg(detector, _reversed(behind), plan), Leg(detector, ahead, plan)
    forward.close_at(Place(detector.problem, behind.node.x, behind.node.tangent))
    return [start.record if point is start.point else detector.record(point) for point in middle], (backward, forward)


def trace_from(start: Place, plan: BranchPlan, observer: Observer, origin: PointRecord, end: End) -> Traced:
    """Trace one way only, from a solution next to `origin`, the point at which the branch is born."""
    problem = start.problem
    curve = Curve(problem, plan.limits, natural_sizes(problem, start.x, plan.limits), plan.accuracy)
    try:
        forward = Leg(Detector(problem, curve), curve.solved(start.x, start.direction), plan)
    except Rejected as rejected:
        raise rejected.failure.error(f"no branch leaves the {origin.kind} point") from None
    return _Points(observer, [origin]).extend(end, forward, plan.max_points)


def trace_across(junction: Junction, node: Node, plan: BranchPlan, observer: Observer) -> Traced:
    """Trace the branch that passes through a branch point and through a node beside it, both ways."""
    problem, detector = junction.problem, Detector(junction.problem, junction.curve)
    other = junction.opposite(node)
    points = _Points(observer, [junction.record])
    if other is None or detector.margin(other.x) < -_SAME / 10:
        at_end = not plan.limits.low < junction.x[-1] < plan.limits.high
        end = End.STATE_BOUND if other else End.RANGE if at_end else End.BRANCH_POINT
        return points.extend(end, Leg(detector, node, plan, junction.x), plan.max_points)
    behind, ahead = sorted((node, other), key=lambda half: half.p)
    backward, forward = (Leg(detector, half, plan, junction.x) for half in (behind, ahead))
    forward.close_at(Place(problem, behind.x, -behind.tangent))
    return points.extend(backward, forward, plan.max_points)


def junction_at(problem: Problem, points: Sequence[PointRecord], index: int, limits: Range) -> Junction:
    """The branch point that has this index among the points of a branch."""
    here, x = problem.restore(points[index])
    window = points[max(index - 24, 0) : index + 25]
    around = [point for point in window if point.kind != PointKind.BRANCH] or [points[index]]
    sizes = np.zeros(here.fields.max() + 1)
    for there, y in map(problem.restore, (*around[::8], around[-1])):
        real = ~mere_rounding(there, y[:-1], float(y[-1]))
        sizes = np.maximum(sizes, by_field(y[:-1] * real, there.fields))
    sizes *= sizes > 1e-15 * sizes.max()
    curve = Curve(here, limits, np.where(sizes > 0, sizes, 1.0)[here.fields])
    sides = (points[:index][::-1], points[index + 1 :])
    apart = [
        next((point for point in side if curve.length(here.adopt(*problem.restore(point)) - x) > 10 * _SAME), None)
        for side in sides
    ]
    return Junction(problem, points[index], list(filter(None, apart)), sizes, limits)


def resume(problem: Problem, known: Sequence[PointRecord], plan: BranchPlan, observer: Observer) -> Traced:
    """Go on from both ends of a piece of a branch, each in the direction in which it was heading."""
    legs = []
    for inward in (known, known[::-1]):
        here, x = problem.restore(inward[0])
        sizes = _sizes_along(here, x, known, plan.limits)
        if not inward[0].is_critical:  # a field may have dwindled on the way here
            own = natural_sizes(here, x, plan.limits, unknown=0.0)
            sizes = np.where(own > 0, np.minimum(sizes, 100 * own), sizes)
        detector = Detector(here, curve := Curve(here, plan.limits, sizes, plan.accuracy))
        for point in inward[_BEHIND:0:-2]:
            curve.focus(x, here.adopt(*problem.restore(point)))
        earlier = (here.adopt(*problem.restore(point)) for point in inward[1:])
        direction = next((x - y for y in earlier if curve.length(x - y) > _SAME), None)
        if direction is None:
            return trace_through(here, x, plan, observer)
        if on_seam(here, float(x[-1]), plan.limits):  # the unknowns beyond it belong to other places
            direction = np.sign(direction[-1]) * curve.along_parameter()
        try:
            legs.append(Leg(detector, _stepped_off(detector, x, direction, inward[0].kind), plan))
        except Rejected as rejected:
            raise rejected.failure.error("the branch cannot be resumed at its end") from None
    backward, forward = legs
    forward.close_at(replace(backward.tip, direction=-backward.tip.direction))
    return _Points(observer, list(known)).extend(backward, forward, len(known) + plan.max_points)


def solve_at(
    problem: Problem, points: Sequence[PointRecord], parameters: np.ndarray, p: float, limits: Range
) -> Iterator[PointRecord]:
    """Yield the solutions at p, in their order along the branch. `parameters` are those of its points."""
    for i, point in enumerate(points):
        if parameters[i] == p:
            yield replace(point, kind=PointKind.AT, label="") if not point.is_event else point
        elif i + 1 < len(points) and (parameters[i] - p) * (parameters[i + 1] - p) < 0:
            try:
                yield _solved_between(problem, points[i : i + 2], p, limits)
            except Rejected as rejected:
                if not (record := _walked(problem, points[i : i + 2], p, limits)):
                    raise rejected.failure.error(f"the branch could not be solved at {p:.10g}") from None
                yield record


def _solved_between(problem: Problem, pair: Sequence[PointRecord], p: float, limits: Range) -> PointRecord:
    (there, a), (here, b) = map(problem.restore, pair)
    if any(isinstance(each, Seamed) and not each.reaches(float(x[-1])) for each, x in ((there, b), (here, a))):
        curve = Curve(there, limits, _sizes_along(there, a, pair, limits))
        return Gap(Detector(there, curve), a, np.sign(b[-1] - a[-1])).at(p, Event(PointKind.AT)).record
    if len(a) > len(b):
        here, b = there, there.adopt(here, b)
    else:
        a = here.adopt(there, a)
    curve = Curve(here, limits, _sizes_along(here, a, pair, limits))
    node = Arc(curve, curve.node(a, b - a), curve.node(b, b - a)).at_parameter(p)
    if isinstance(here, Piecewise) and here.margin(node.x, curve.scale) < -_SAME / 10:
        raise Rejected
    return (detector := Detector(here, curve)).record(as_wanted(detector, node))


def _walked(problem: Problem, pair: Sequence[PointRecord], p: float, limits: Range) -> PointRecord | None:
    """The solution at p, by steps from one of two points whose discretizations are too unlike for one arc."""
    for point in sorted(pair, key=lambda point: (point.is_critical, point is pair[0])):
        here, x = problem.restore(point)
        detector = Detector(here, Curve(here, limits, natural_sizes(here, x, limits)))
        if found := walked(detector, x, p):
            return detector.record(found)
    return None


def unexplained(points: Sequence[PointRecord], parameter: str) -> Iterator[str]:
    """Yield a warning for each change of stability that no event accounts for."""
    values = np.array([point.parameters[parameter] for point in points])
    on_event = values[[point.is_critical for point in points]]
    apart = np.abs(values[:, None] - on_event).min(axis=1, initial=np.inf) > 1e-9 * np.ptp(values)
    compared = (point for point, clear in zip(points, apart, strict=True) if clear or point.kind != PointKind.AT)
    for a, b in pairwise(compared):
        for count in ("defect", "unstable"):
            if not (a.is_critical or b.is_critical) and a.measures.get(count) != b.measures.get(count):
                yield (
                    f"'{count}' changes from {a.measures[count]} to {b.measures[count]} near "
                    f"{parameter} = {b.parameters[parameter]:.8g}"
                    + (_MULTIPLIERS_JUMP if "multipliers" in a.arrays else _EIGENVALUES_JUMP)
                )


class _Points:
    """The points of a branch as it grows at both ends."""

    def __init__(self, observer: Observer, middle: list[PointRecord]) -> None:
        self.observer, self.ahead = observer, middle
        self.behind: list[PointRecord] = []
        for position, point in enumerate(middle):
            observer(position, point)

    def in_order(self) -> tuple[PointRecord, ...]:
        return (*self.behind[::-1], *self.ahead)

    def extend(self, backward: Leg | End, forward: Leg, most: int) -> Traced:
        """Trace both legs, to `most` points in all. Each may use half of them, and whatever the other leaves."""
        if isinstance(backward, Leg):
            self._take(forward, self.ahead, (most - len(self.ahead) + 1) // 2)
            if forward.end is not End.CLOSED:
                backward.close_at(replace(forward.tip, direction=-forward.tip.direction))
                self._take(backward, self.behind, most - len(self.ahead))
            if End.CLOSED in (forward.end, backward.end):
                return Traced(self.in_order(), (End.CLOSED, End.CLOSED))
            forward.close_at(None)
        self._take(forward, self.ahead, most - len(self.ahead) - len(self.behind))
        first, failure = (backward.end, backward.failure) if isinstance(backward, Leg) else (backward, None)
        ends = first or End.MAX_POINTS, forward.end or End.MAX_POINTS
        return Traced(self.in_order(), ends, (failure, forward.failure))

    def _take(self, leg: Leg, points: list[PointRecord], count: int) -> None:
        for point in islice(leg, max(count, 0)):
            points.append(point)
            self.observer(len(points) - 1 if points is self.ahead else -len(points), point)


def _first_node(curve: Curve, x: np.ndarray, direction: np.ndarray | None) -> Node:
    """The node at the start. At a branch point its tangent is any mixture of two, so the given direction holds."""
    node = curve.node(x, curve.along_parameter() if direction is None else direction)
    if direction is not None and curve.turn(node.tangent, direction) > 0.3:
        return replace(node, tangent=curve.unit(direction))
    return node


def _at_own_parameter(curve: Curve, place: Place) -> Node:
    """The solution near the place, at its value of the parameter unless a fold forbids that."""
    try:
        return curve.solved_at(place.x, float(place.x[-1]), place.direction)
    except Rejected:
        return curve.solved(place.x, place.direction)


def _opening(
    detector: Detector, centre: MonitoredNode, plan: BranchPlan
) -> tuple[MonitoredNode, list[MonitoredNode], MonitoredNode]:
    """Step a little to each side of the start, which may itself be an event, where no test has a sign.

    Returns the point behind, the points to report from there on, and the point ahead.
    """
    curve, start = detector.curve, centre.node
    ahead = _neighbour(curve, start, start.tangent)
    behind = _neighbour(curve, start, start.x - ahead.x if ahead else -start.tangent)
    within = plan.limits.low < start.p < plan.limits.high
    if within and not (ahead or behind or on_seam(detector.problem, start.p, plan.limits)):
        raise Rejected(Failure.SINGULAR)
    first = _reversed(detector.monitor(behind)) if behind else centre
    last = detector.monitor(ahead) if ahead else centre
    if first.node.tangent[-1] + last.node.tangent[-1] < 0:
        first, last, centre = map(_reversed, (last, first, centre))
    a, b, events = first.node, last.node, []
    with suppress(Rejected):
        events = events_between(detector, first, last) if a.x is not b.x else []
    if start.p in plan.at:
        centre = replace(centre, event=Event(PointKind.AT))
    if centre.event.kind == PointKind.AT or all(curve.length(s.node.x - start.x) > _SAME for s in events):
        events = sorted([*events, centre], key=lambda s: curve.dot(s.node.x - start.x, b.x - a.x))
    others = tuple(p for p in plan.at if p != start.p)
    points = [s for pair in pairwise([first, *events, last]) for s in wanted_between(detector, *pair, others)]
    return first, points[:-1], last


def _reversed(point: MonitoredNode) -> MonitoredNode:
    return replace(point, node=replace(point.node, tangent=-point.node.tangent))


def _neighbour(curve: Curve, start: Node, direction: np.ndarray) -> Node | None:
    """A valid solution close to the start on that side, if there is one within the range."""
    for length in (0.4 * NARROW, 1e-6):
        guess = start.x + length * curve.unit(direction)
        with suppress(Rejected):
            if curve.limits.clip(guess[-1]) == guess[-1]:
                x = curve.correct(guess, direction)
                node = curve.node(x, x - start.x)
                if curve.length(x - guess) < 3 * length and curve.turn(node.tangent, x - start.x) < 0.2:
                    return node
    return None


def _stepped_off(detector: Detector, x: np.ndarray, chord: np.ndarray, kind: PointKind) -> Node:
    """The node at the end of a piece or, if that is an event, just beyond it. `chord` is the piece's last."""
    node = (curve := detector.curve).node(x, chord)
    if kind not in (PointKind.FOLD, PointKind.BRANCH) and _heads_back(detector, node, chord):
        node = replace(node, tangent=-node.tangent)
    if kind in (PointKind.REGULAR, PointKind.AT):
        return node
    return _neighbour(curve, node, chord if kind == PointKind.BRANCH else node.tangent) or node


def _heads_back(detector: Detector, node: Node, chord: np.ndarray) -> bool:
    """Whether the tangent leads to the point before, although it is on the chord's side, as it is past a hairpin bend.

    In a wide range of the parameter every extreme of a state is such a bend. Only a walk tells it from a fold.
    """
    before = node.x - chord
    if node.tangent[-1] * chord[-1] >= 0 or not (met := walked(detector, node.x, float(before[-1]))):
        return False
    return detector.curve.length(met.node.x - before) < 0.01 * detector.curve.length(chord)


def _sizes_along(problem: Problem, x: np.ndarray, points: Sequence[PointRecord], limits: Range) -> np.ndarray:
    """The scale of each unknown, from a few of the points."""
    curve = Curve(problem, limits, natural_sizes(problem, x, limits))
    for point in points[:: max(1, len(points) // 8)]:
        curve.grow(problem.adopt(*problem.restore(point)))
    return curve.scale[:-1]
