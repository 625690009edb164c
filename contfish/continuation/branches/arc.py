"""The piece of a curve between two nodes."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property

import numpy as np

from contfish.continuation.curve import Curve
from contfish.continuation.roots import bracketed
from contfish.continuation.system import Node, Rejected

_NOISE = 1e-11  # of a function's change over an arc: the corrector's error hides what is less


class Arc:
    """A piece of a curve, with its cubic Hermite interpolant. Positions run along the chord, from 0 at `a` to 1."""

    def __init__(self, curve: Curve, a: Node, b: Node) -> None:
        self.curve, self.a, self.b = curve, a, b
        self.chord = b.x - a.x
        self.length = curve.length(self.chord)

    def guess(self, position: float) -> np.ndarray:
        """The cubic that matches both nodes and both tangents."""
        first, last = self._bends
        x = self.a.x + position * (self.chord + (1 - position) * ((1 - position) * first - position * last))
        x[-1] = self.curve.limits.clip(x[-1])
        return x

    def slope(self, position: float) -> np.ndarray:
        first, last = self._bends
        return self.chord + (1 - position) * (1 - 3 * position) * first - position * (2 - 3 * position) * last

    def position_of(self, x: np.ndarray) -> float:
        return self.curve.dot(x - self.a.x, self.chord) / self.curve.dot(self.chord, self.chord)

    def node(self, position: float) -> Node:
        """The solution there. Raises Rejected if the two ends prove to lie on different branches."""
        if position in (0, 1):
            return self.b if position else self.a
        guess = self.guess(position)
        node = self.curve.solved(guess, self.chord)
        strayed = self.curve.length(node.x - guess) > 0.3 * min(position, 1 - position) * self.length + 1e-8
        if strayed or self.curve.turn(node.tangent, self.slope(position)) > 0.3:
            raise Rejected
        return node

    def point(self, position: float) -> np.ndarray:
        """The solution there, without its tangent, which is ill defined close to a branch point."""
        guess = self.guess(position)
        return guess if position in (0, 1) or self.length < 1e-7 else self.curve.correct(guess, self.chord)

    def node_at(self, x: np.ndarray) -> Node:
        """The node of a point that is known to lie on the arc. Its tangent is the arc's own."""
        slope = self.slope(self.position_of(x))
        node = self.curve.node(x, slope)
        return Node(x, self.curve.unit(slope), node.jacobian, node.sensitivity, node.solve)

    def root(self, function: Callable[[np.ndarray], float]) -> Node:
        """The node at which a function of the point, with opposite signs at the ends, is 0."""
        point, noise = cache(self.point), _NOISE * abs(function(self.b.x) - function(self.a.x))

        def value(position: float) -> float:
            return 0.0 if abs(found := function(point(position))) < noise < np.inf else found

        return self.node_at(point(bracketed(value, 0, 1, 1e-13)))

    def at_parameter(self, p: float) -> Node:
        """The node at exactly p, which lies between the parameters of the ends."""
        position = bracketed(lambda position: self.guess(position)[-1] - p if position < 1 else self.b.p - p, 0, 1)
        guess = self.guess(position)
        with suppress(Rejected):
            node = self.curve.solved_at(guess, p, self.chord)
            if self.curve.length(node.x - guess) < 0.1 * min(position, 1 - position) * self.length + 1e-9:
                return self.node_at(node.x)
        return self.node_at(np.append(self.root(lambda x: x[-1] - p).u, p))  # close to a fold

    def first(self, excess: Callable[[np.ndarray], float]) -> Node:
        """The node at which a condition, false at `a` and true at `b`, has just become true: its excess positive."""
        found = 1.0, self.b.x

        def signed(position: float) -> float:
            nonlocal found
            x = self.node(position).x if position in (0, 1) else self.point(position)
            if not (value := float(excess(x))) > 0:
                return value if value < 0 else -1e-300 if value == 0 else -1.0
            found = min(found, (position, x), key=lambda pair: pair[0])
            return value

        if signed(0.0) < 0:
            bracketed(signed, 0, 1, 1e-10 / max(self.length, 1e-10))
        return self.node(found[0]) if found[0] in (0, 1) else self.node_at(found[1])

    @cached_property
    def _bends(self) -> tuple[np.ndarray, np.ndarray]:
        return self._bend(self.a.tangent), self._bend(self.b.tangent)

    def _bend(self, tangent: np.ndarray) -> np.ndarray:
        """How the tangent departs from the chord. Across a corner it says nothing, and the arc is straight."""
        if self.length < 1e-12 or self.curve.turn(tangent, self.chord) > 0.7:
            return np.zeros_like(tangent)
        stretch = self.curve.dot(self.chord, self.chord) / self.curve.dot(self.chord, tangent)
        return stretch * tangent - self.chord
