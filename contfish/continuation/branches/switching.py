"""Find the branches that leave a branch point.

Each leaves within the kernel of [∂F/∂u, ∂F/∂p]. A plane that runs close beside the known branch cuts the
others and misses that one, so Newton's method on such a plane finds them, however small the angle. At a
multiple point, planes of many directions are tried.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import filterfalse

import numpy as np
import scipy.linalg as la

from contfish.continuation.curve import Curve
from contfish.continuation.parameter import Range
from contfish.continuation.scales import field_sizes, scale_of
from contfish.continuation.stepping import closest_approach
from contfish.continuation.system import Branching, Node, Problem, Rejected
from contfish.errors import ComputationError
from contfish.records import PointRecord

_NEAR = 1e-3  # how far from the point its branches are picked up
_PATIENCE = 25  # directions in a row, per dimension of the kernel, that may bring nothing new
_MOST = 250  # halves of branches at one point
_SMALL_ANGLE = 0.1  # the most by which the known branch's direction may be off
_SAME = 1e-7  # the length within which two solves of one solution agree
_AMPLITUDES = 3.0 ** np.arange(-38, 39)


class Junction:
    """A branch point, with the points beside it on a branch that is known."""

    def __init__(
        self, problem: Problem, record: PointRecord, beside: Sequence[PointRecord], sizes: np.ndarray, limits: Range
    ) -> None:
        """`sizes` are those of the fields along the known branch; 0 for a field that is 0 there."""
        self.record = record
        if not beside:
            raise ComputationError(f"{record.label}: the branch has no other point, so it has no direction.")
        self.problem, self.x = problem.restore(record)
        fields, multiplicity = self.problem.fields, record.multiplicity
        modes = _kernel(self.problem, self.x[:-1], float(self.x[-1]), multiplicity)
        self._modes = [np.append(mode, 0.0) for mode in _separated(modes).T]
        self._chords = [self.problem.adopt(*problem.restore(point)) - self.x for point in beside]
        self.curve = Curve(self.problem, limits, np.where(sizes > 0, sizes, 1.0)[fields])
        self.tangent = self._known_direction()
        if not sizes.all():
            self.curve = Curve(self.problem, limits, self._completed(sizes[fields]))

    @property
    def is_vertical(self) -> bool:
        """Whether the known branch goes on at a constant parameter, and so is itself the other branch."""
        return any(abs(chord[-1]) < 1e-9 * self.curve.limits.width for chord in self._chords)

    def known(self) -> Node | None:
        """A solution close to the point, on the branch that is known. Its tangent points away."""
        return self._on_plane(self.tangent) or self._on_plane(-self.tangent)

    def ways_out(self) -> Iterator[Node]:
        """Yield a solution close to the point on each half of each other branch. Some may be yielded twice."""
        return filterfalse(self._is_known, self._beside())

    def _is_known(self, node: Node) -> bool:
        """A plane beside the known branch meets it too, where it bends. Steps tell it from one at a small angle."""
        chord = node.x - self.x
        ahead = (other for other in self._chords if self.curve.dot(chord, other) > 0)
        if min(self.curve.turn(chord, sign * self.tangent) for sign in (1, -1)) > _SMALL_ANGLE:
            return False
        return any(closest_approach(self.curve, node, self.x + other, _SAME) < _SAME for other in ahead)

    def _beside(self) -> Iterator[Node]:
        for normal in map(self._across, [*self._modes, self.curve.along_parameter()]):
            yield from filter(None, (self._on_plane(normal), self._on_plane(-normal)))
        if len(self._modes) == 1:
            return
        basis: list[np.ndarray] = []
        for mode in (*self._modes, self.curve.along_parameter()):
            basis.append(self.curve.unit(mode - sum(self._part(mode, along) for along in basis)))
        random, idle = np.random.default_rng(0), 0
        chords: list[np.ndarray] = []
        while idle < _PATIENCE * len(basis) and len(chords) < _MOST:
            weights = random.standard_normal(len(basis))
            weights[-1] *= random.random() < 0.3  # a pitchfork leaves with no change of the parameter
            direction = weights @ basis
            node = self._on_plane(self._across(direction), self._part(direction, self.tangent))
            idle += 1
            if node and all(self.curve.turn(node.x - self.x, chord) > 0.03 for chord in chords):
                chords.append(node.x - self.x)
                idle *= not self.is_isolated(node)
                yield node

    def is_isolated(self, node: Node) -> bool:
        """False if the node keeps a neutral mode, as it does on a continuum that a symmetry makes."""
        if isinstance(self.problem, Branching) and self.problem.has_symmetry(node.x):
            return False
        if len(self._modes) == 1:
            return True
        rates = np.sort(np.abs(self.problem.indicators(node.x, node.jacobian).spectrum))[: len(self._modes)]
        return bool(rates[0] > 1e-6 * rates[-1])

    def opposite(self, node: Node) -> Node | None:
        """The solution on the other half of the node's branch, by the parabola through it and the point."""
        chord = node.x - self.x
        bend = node.tangent * self.curve.dot(chord, chord) / self.curve.dot(chord, node.tangent) - chord
        with suppress(Rejected):
            other = self.curve.solved(self.x - chord + 2 * bend, -chord)
            if self.curve.turn(other.x - self.x, -chord) < 0.3:
                return other
        return None

    def _known_direction(self) -> np.ndarray:
        """The tangent of the parabola through the point and those beside it."""
        if len(self._chords) == 1:
            return self.curve.unit(self._chords[0])
        behind, ahead = self._chords
        return self.curve.unit(ahead / self.curve.dot(ahead, ahead) - behind / self.curve.dot(behind, behind))

    def _part(self, vector: np.ndarray, along: np.ndarray) -> np.ndarray:
        return along * self.curve.dot(vector, along) / self.curve.dot(along, along)

    def _across(self, vector: np.ndarray) -> np.ndarray:
        return vector - self._part(vector, self.tangent)

    @np.errstate(all="ignore")
    def _on_plane(self, normal: np.ndarray, aside: np.ndarray | float = 0.0) -> Node | None:
        """A solution about _NEAR away. The smaller the angle of its branch, the closer the plane must lie."""
        curve, offset = self.curve, _NEAR
        while offset > 1e-8 and curve.length(normal) > 0:
            try:
                guess = self.x + offset * curve.unit(normal + aside)
                guess[-1] = curve.limits.clip(guess[-1])
                x = curve.correct(self._approached(guess, normal), normal)
                distance, chord = curve.length(x - self.x), x - self.x
                if offset / 10 < distance < 2 * _NEAR:
                    node = curve.node(x, chord)
                    if curve.turn(node.tangent, chord) < 0.2:
                        return node
                offset *= np.clip(_NEAR / max(distance, _NEAR), 0.01, 0.3)
            except Rejected:
                offset /= 10
        return None

    def _approached(self, x: np.ndarray, normal: np.ndarray) -> np.ndarray:
        """Take full Newton steps from a guess. At a multiple point they wander, so the corrector would give up."""
        curve = self.curve
        slope = self.tangent if abs(self.tangent[-1]) > 0.1 * curve.scale[-1] else curve.along_parameter()
        for i in range(20 if len(self._modes) > 1 else 0):
            step = -curve.node(x, normal).solve(np.append(self.problem.residual(x[:-1], float(x[-1])), 0.0))
            # Until the parameter has moved, the Jacobian knows nothing of the modes that the guess lacks.
            x = x + (step if i else slope * step[-1] / slope[-1])
            x[-1] = curve.limits.clip(x[-1])
            if i and not 1e-4 * curve.length(x - self.x) < curve.length(step) < 1:
                break
        return x

    def _completed(self, sizes: np.ndarray) -> np.ndarray:
        """Give a field that is 0 on the known branch the size at which it bends a new branch noticeably."""
        fields = self.problem.fields
        moves = np.array([field_sizes(self._reach(mode, sizes > 0)[:-1], fields) for mode in self._modes]).max(axis=0)
        found = np.where(moves > 1e-13 * moves.max(), moves, moves.max())
        return np.where(sizes > 0, sizes, found)

    @np.errstate(all="ignore")
    def _reach(self, mode: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Move ever further along a mode, until Newton's step moves the parameter or a known field by a tenth.

        That must come as a steady rise: at the smallest amplitudes there is only rounding error.
        """
        weights = np.append(known, True) / self.curve.scale
        moves, lengths = [], [np.inf] * 3
        for i, amplitude in enumerate(_AMPLITUDES):
            move = amplitude * mode
            with suppress(Rejected):
                x = self.x + move
                curve = Curve(self.problem, self.curve.limits, np.where(known, self.curve.scale[:-1], 100 * amplitude))
                across = move - self.tangent * curve.dot(move, self.tangent) / curve.dot(self.tangent, self.tangent)
                step = curve.node(x, across).solve(np.append(self.problem.residual(x[:-1], float(x[-1])), 0.0))
                moves.append(move - step)
            if len(moves) == i:
                moves.append(move * np.nan)
            length = np.abs(moves[-1] * weights).max()
            rising = 1.5 * max(lengths[-3:-1]) < lengths[-1] and 1e-5 < lengths[-1] < 0.1
            if rising and not length < 0.1:
                return moves[-2] * 3
            lengths.append(length)
        return mode / max(1.0, np.abs(mode * weights).max())


def _kernel(problem: Problem, u: np.ndarray, p: float, count: int) -> np.ndarray:
    """Columns that span that of ∂F/∂u. Where it can only be solved with, they are what swamps any solution."""
    if isinstance(problem, Branching):
        return problem.null_space(u, p, count)
    jacobian, sizes = problem.jacobian(u, p), scale_of(u, problem.fields)
    loads = sizes * np.random.default_rng(0).standard_normal((count, len(u)))
    return sizes[:, None] * la.orth(np.column_stack([jacobian.solve(load) / sizes for load in loads]))


def _separated(modes: np.ndarray) -> np.ndarray:
    """A basis in which each mode has an unknown to itself, so that modes of different units are not mixed."""
    pivots = la.qr(modes.T, mode="r", pivoting=True)[1][: modes.shape[1]]
    separated = modes @ la.pinv(modes[pivots])
    separated[pivots] = np.eye(len(pivots))
    return separated
