"""Pseudo-arclength steps along a curve (Keller 1977), and the control of their length."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np

from contfish.continuation.curve import Curve
from contfish.continuation.failures import Failure
from contfish.continuation.system import Node, Rejected
from contfish.linear.vectors import max_norm

_SHORTEST = 1e-8
_BLURRED = 1e-4  # this close to a kink, the difference in p reaches across it, and spoils the tangent
_CORNER = 1e-5  # the length of the step that passes a corner


class Stalled(Exception):
    """Raised when no step converges, however short. `failure` is why the shortest did not."""

    def __init__(self, failure: Failure = Failure.STRAYED) -> None:
        super().__init__(failure)
        self.failure = failure


@dataclass
class StepControl:
    """Chooses lengths over which the tangent turns by about `turn`, in radians."""

    length: float = 2e-3
    longest: float = 0.1
    turn: float = 0.1
    growth: float = 2.5
    excess: float = 2.5
    """A step that turns this many times as much as was meant is rejected."""
    sag: float = np.inf
    """Long steps turn less, so that length × turn stays below this. A chord misses its arc by an eighth of that."""
    misfit: float = np.inf
    """A step is rejected if its chord departs by more than this from the mean of its two tangents."""
    wary: float = np.inf
    """On a branch, steps are longer than this only while its test functions keep their course."""
    failure: Failure = Failure.STRAYED
    """Why the last step that was rejected was."""

    def accepts(self, length: float, turn: float) -> bool:
        return turn < self.excess * min(self.turn, self.sag / length)

    def succeeded(self, length: float, turn: float, allowed: float = 0.0) -> None:
        """Choose the next length. It may exceed `longest` if more is `allowed`."""
        radius = length / max(turn, 1e-9)
        fitting = min(radius * self.turn, sqrt(radius * self.sag))
        self.length = min(fitting, max(self.length, self.growth * length), max(self.longest, allowed))


SMOOTH = StepControl(length=5e-3, longest=0.2, turn=0.28, growth=4.0, excess=1.8, sag=0.03, misfit=0.1, wary=0.1)
"""For a branch: a plot shows no corners, and few points are spent where a bend is too small to be seen."""

SPARING = StepControl(length=5e-3, longest=0.3, turn=0.3, growth=4.0, excess=1.7)
"""Where each point is dear, and a smooth plot is not worth more of them."""


@dataclass(frozen=True)
class Step:
    """A step along a curve: the node that it reached, its length, and the angle by which it turned."""

    node: Node
    length: float
    turn: float
    corner: bool = False
    """Whether it passed a kink of F, at which the tangent and the eigenvalues jump."""


def attempts(
    curve: Curve, start: Node, control: StepControl, limit: float = np.inf, before: Node | None = None
) -> Iterator[Step]:
    """Yield ever shorter steps from `start` until the caller takes one, and at last one round a corner.

    The node `before` the start makes for a better guess.
    """
    guide = before
    while (length := min(control.length, limit)) > _SHORTEST:
        try:
            yield _step(curve, start, length, control, guide)
        except Rejected as rejected:
            control.failure = rejected.failure
        control.length, guide = 0.4 * length, None
    behind = [-start.tangent, *([before.x - start.x] if before else [])]
    for node in _beyond_corner(curve, start, behind):
        control.length = _CORNER
        yield Step(node, _CORNER, 0.0, corner=True)


def follow(curve: Curve, start: Node, control: StepControl) -> Iterator[Node]:
    """Yield the nodes after `start` until the curve leaves its range. Raises Stalled."""
    node, corners = start, 0
    while not leaves(curve, node):
        if (step := next(attempts(curve, node, control), None)) is None:
            raise Stalled(control.failure)
        corners = corners_after(step, corners, control)
        control.succeeded(step.length, step.turn)
        node = step.node
        curve.grow(node.x)
        yield node


def closest_approach(curve: Curve, node: Node, goal: np.ndarray, near: float) -> float:
    """How close steps from the node come to the goal, a solution that is not far off. Within `near` they stop.

    Infinite if they fail before they have drawn level with it.
    """
    control = StepControl(length=1e-2)  # a longer first step may jump to a branch that is nearly tangent
    for _ in range(25):
        gap = goal - node.x
        along = curve.dot(gap, node.tangent) / curve.dot(node.tangent, node.tangent)
        if (distance := curve.length(gap)) < near or abs(along) < 0.2 * distance:
            return distance
        step = next(attempts(curve, replace(node, tangent=np.sign(along) * node.tangent), control, abs(along)), None)
        if step is None:
            break
        control.succeeded(step.length, step.turn)
        node = step.node
    return np.inf


def corners_after(step: Step, corners: int, control: StepControl) -> int:
    """Count the corners since the last step of a useful length. Many in a row mean that nothing moves."""
    if corners > 8:
        raise Stalled(control.failure)
    return corners + 1 if step.corner else corners if step.length < 100 * _CORNER else 0


def leaves(curve: Curve, node: Node) -> bool:
    """Whether the node lies on an end of the range, and heads out of it."""
    heading = node.tangent[-1] / curve.scale[-1]
    return bool((node.p <= curve.limits.low and heading < 0) or (node.p >= curve.limits.high and heading > 0))


def _step(curve: Curve, start: Node, length: float, control: StepControl, before: Node | None) -> Step:
    tangent = curve.unit(start.tangent)
    guess = start.x + length * tangent
    # Reach for an end that is only just beyond the step, rather than leave a sliver.
    bound = curve.limits.clip(further := start.p + 1.1 * length * tangent[-1])
    if bound != further and bound != start.p:
        shorter = (bound - start.p) / tangent[-1]
        landing = start.x + shorter * tangent
        with suppress(Rejected):  # as it is where a fold lies on the end itself
            return _judged(curve, start, curve.solved_at(landing, bound, tangent), landing, shorter, control)
    better = guess + _bend(curve, before, start, length * tangent) if before else guess
    return _judged(curve, start, curve.solved(better, tangent, start), guess, length, control)


def _bend(curve: Curve, before: Node, start: Node, stride: np.ndarray) -> np.ndarray | float:
    """What the cubic that matches both nodes and their tangents adds to a stride along the last tangent."""
    chord, weights = start.x - before.x, stride / curve.scale / curve.scale
    behind, ahead, along = (float(each.dot(weights)) for each in (chord, stride, before.tangent))
    if not (4 * behind > ahead and along > 0):
        return 0.0
    ratio = ahead / behind
    first, last = ratio**2 * (1 + ratio), ratio**2 * (2 + ratio)
    return first * behind / along * before.tangent + last / ratio * stride - (first + last) * chord


def _judged(curve: Curve, start: Node, node: Node, guess: np.ndarray, length: float, control: StepControl) -> Step:
    """Accept a step, or raise Rejected. A correction of more than half the turn is a jump to another branch."""
    noise = 10 * curve.accuracy
    correction = max(curve.length(node.x - guess) - noise, 0.0) / length
    first, last = start.tangent / curve.scale, node.tangent / curve.scale
    first, last = first / max_norm(first), last / max_norm(last)
    turn = max(max_norm(last - first), 2 * correction)
    if not control.accepts(length, turn):
        raise Rejected
    if length > _BLURRED and correction + turn / 2 > control.misfit:  # their sum bounds the misfit
        chord, mean = (node.x - start.x) / curve.scale, first + last
        if max_norm(chord / max_norm(chord) - mean / max_norm(mean)) > control.misfit + noise / length:
            raise Rejected
    return Step(node, length, turn)


def _beyond_corner(curve: Curve, start: Node, behind: list[np.ndarray]) -> Iterator[Node]:
    """Take the tangent from the far side of the kink, and try it in both senses. None leads back the way it came.

    That way is told by the last chord too: beside a kink in p, the tangent's difference in p reaches across it.
    """
    tangent = curve.unit(start.tangent)
    probe = start.x + 0.1 * _CORNER * tangent
    probe[-1] = curve.limits.clip(probe[-1])
    try:
        onward = curve.node(probe, tangent).tangent
    except Rejected:
        return
    for direction in (onward, -onward):
        with suppress(Rejected):
            node = curve.solved(start.x + _CORNER * direction, direction)
            moved = curve.length(node.x - start.x)
            if 0.1 * _CORNER < moved < 10 * _CORNER and all(curve.turn(node.x - start.x, b) > 0.05 for b in behind):
                yield node
