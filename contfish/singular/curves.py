"""The fold and Hopf curves of a model with linear controls.

A branch has a corner where a singular control meets a bound, and it may turn back there. So a fold curve has smooth
pieces, on which the Jacobian is singular, and pieces on which a control lies just on its bound. They join with a common
tangent. A Hopf curve ends at a corner, since the eigenvalues jump there.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from contfish.continuation.curve import Curve
from contfish.continuation.curves.indicators import CurveTest
from contfish.continuation.curves.plane import ParameterPlane
from contfish.continuation.system import Event, EventTests, Node, Place, Rejected
from contfish.linear.matrices import Matrix, as_matrix
from contfish.records import End, PointKind, PointRecord
from contfish.singular.steady import SingularProblem, finite_eigenvalues
from contfish.space.discretization import Discretization, Galerkin
from contfish.steady.base import SteadyProblem
from contfish.steady.curves.augmented import Site, Units
from contfish.steady.curves.models import ModelCurve

_CLEAR = 1e-3  # of a fraction's unit: a smooth piece ends this far from a corner, which its differences must not span
_HAIR = 1e-12  # a fraction this far beyond its bound is clipped to it exactly, whatever the rounding
_ON_CORNER = 1e-5  # a fold whose fraction is this close to a bound may be a corner


@dataclass(frozen=True)
class _Corner:
    field: int
    """That of a fraction."""
    bound: float

    @property
    def outward(self) -> float:
        return 2 * self.bound - 1


class _Algebraic(Galerkin):
    """The equations of the fractions are conditions: they have no mass."""

    def __init__(self, space: Discretization, parameters: Mapping[str, float], moving: np.ndarray) -> None:
        super().__init__(space, parameters)
        self._moving = moving

    @cached_property
    def mass(self) -> Matrix:
        mask = sp.diags_array(self._moving.astype(float))
        return as_matrix(mask if self.frame.mass is None else mask @ self.frame.mass.sparse())


class _Oscillating(SingularProblem):
    """Singular steady states, with the differential-algebraic dynamics whose Hopf points are the model's."""

    def operator(self, changed: Mapping[str, float]) -> Galerkin:
        return _Algebraic(self.space, self.space.at(changed).parameters, self._own[self.fields])


def for_curve(steady: SteadyProblem, follow: str) -> SteadyProblem:
    """A fold needs the Jacobian alone. Where every state is held, its pencil with the true mass would be singular."""
    assert isinstance(steady, SingularProblem)
    return steady if follow == PointKind.FOLD else _Oscillating(steady.space, steady.settings, steady._regularized)


class SingularCurve(ModelCurve):
    """One piece of a fold or Hopf curve of a model with linear controls."""

    steady: SingularProblem

    def __init__(
        self, steady: SteadyProblem, plane: ParameterPlane, units: Units, corner: _Corner | None = None
    ) -> None:
        """With a `corner`, it is the piece on which that fraction lies on that bound."""
        super().__init__(steady, plane, units)
        self._corner, self._moving = corner, self.steady._own[steady.fields]
        self._fractions = range(self.steady._regularized.states, self.steady.space.states)

    def on(self, steady: SteadyProblem) -> Self:
        return self if steady is self.steady else type(self)(steady, self.plane, self.units, self._corner)

    def conditions(self, site: Site) -> np.ndarray:
        if not self._corner:
            return super().conditions(site)
        return self.gradients(site) @ site.u - (self._corner.bound + _HAIR * self._corner.outward)

    def gradients(self, site: Site) -> np.ndarray:
        if not self._corner:
            return super().gradients(site)
        return 1.0 * (np.arange(self.states) == self._first(self._corner.field))[None]

    def fold_tests(self, site: Site, steady: EventTests) -> list[CurveTest]:
        """The tests for a cusp and a Bogdanov-Takens point. If all states are held, no eigenvalue can be double.

        On a domain the control all but holds the slowest mode, and what is left of the test is too faint to locate.
        """
        if self._corner:
            return []
        v, w = site.modes.right[:, 0], site.modes.left[:, 0]
        cusp, jordan = super().fold_tests(site, steady)
        free = jordan.kind and not self.steady.space.spec.domain and len(finite_eigenvalues(steady, slice(None))) > 0
        overlap = w @ site.linear.weighted(v * self._moving)
        return [cusp, CurveTest(PointKind.BOGDANOV_TAKENS, overlap, 1e-10) if free else CurveTest(None, 0.0)]

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        return min(super().margin(x, scale), self._room(x))

    def beyond(self, node: Node, sizes: np.ndarray, end: End) -> Place | End:
        if end not in (End.STATE_BOUND, End.STALLED) or self._room(node.x) > _CLEAR / 10:
            return end
        if self.units.rate is None:
            with suppress(Rejected):
                return self._off_corner(node.x, self._corner) if self._corner else self._onto_corner(node.x)
        return End.CORNER

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        """The record of a point. Where the curve turns back between two pieces, two folds meet in a cusp."""
        named = replace(event, kind=PointKind.CUSP) if event.kind == PointKind.FOLD else event
        return super().record(node, indicators, named)

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        problem, x = super().restore(record)
        corner, gap = problem._nearest(x, relative=False)
        on_corner = self.units.rate is None and gap < _ON_CORNER and problem._turning(x, corner) > _CLEAR**2
        return problem._piece(corner if on_corner else None, x), x

    def _piece(self, corner: _Corner | None, x: np.ndarray) -> Self:
        problem = self if corner == self._corner else type(self)(self.steady, self.plane, self.units, corner)
        problem.arrive(x)
        return problem

    def _first(self, field: int) -> int:
        """A fraction at an end of an interval is a flat field, and any of its unknowns will do."""
        return int(np.argmax(self.steady.fields == field))

    def _nearest(self, x: np.ndarray, relative: bool = True) -> tuple[_Corner, float]:
        """The nearest corner other than its own, and its distance, in the fraction's unit if `relative`."""
        units = self.units.sizes
        gaps = {
            _Corner(field, bound): abs(x[self._first(field)] * units[field] - bound) / (units[field] if relative else 1)
            for field in self._fractions
            for bound in (0.0, 1.0)
        }
        corner = min((each for each in gaps if not relative or each != self._corner), key=gaps.__getitem__)
        return corner, float(gaps[corner])

    def _room(self, x: np.ndarray) -> float:
        """How far this piece is from its end."""
        return self._turning(x, self._corner) if self._corner else self._nearest(x)[1] - _CLEAR

    def _ratio(self, x: np.ndarray, corner: _Corner) -> float:
        """The Jacobian's determinant with the control singular, over that with it on its bound."""
        site, own, outward = self.site(x), self.steady.fields == corner.field, corner.outward
        excess = outward * (site.u - corner.bound)
        sides = (corner.bound + outward * side for side in (np.minimum(excess, 0.0), np.maximum(excess, _HAIR)))
        inner, outer = (np.linalg.slogdet(site.operator.jacobian(np.where(own, s, site.u)).dense()) for s in sides)
        return float(inner.sign * outer.sign * np.exp(np.clip(inner.logabsdet - outer.logabsdet, -100, 100)))

    def _turning(self, x: np.ndarray, corner: _Corner) -> float:
        """A test that is positive where branches turn back at the corner, and is 0 where either determinant does."""
        ratio = self._ratio(x, corner)
        return -2 * ratio / (1 + ratio**2)

    def _onto_corner(self, x: np.ndarray) -> Place:
        corner = self._nearest(x)[0]
        piece = self._piece(corner, x)
        curve, across = Curve(piece, self.plane.limits, self.scales), self._across(x)
        start = curve.solved(x, across)
        for length in _CLEAR * np.array([3.0, -3.0, 30.0, -30.0]):
            node = curve.solved(start.x + length * start.tangent, np.sign(length) * start.tangent)
            if piece._room(node.x) > max(piece._room(start.x), _CLEAR**2):
                return Place(piece, node.x, node.tangent)
        raise Rejected

    def _off_corner(self, x: np.ndarray, corner: _Corner) -> Place:
        """Leave a corner for the smooth piece on the side whose determinant has vanished."""
        side = corner.outward * (1 if abs(self._ratio(x, corner)) > 1 else -1)
        away = side * np.append(self.steady.fields == corner.field, [0.0, 0.0])
        piece = self._piece(None, guess := x + 2 * _CLEAR * away)
        node = Curve(piece, self.plane.limits, self.scales).solved(guess, away)
        return Place(piece, node.x, node.tangent)

    def _across(self, x: np.ndarray) -> np.ndarray:
        """The direction in which the parameters move along this piece, which the next one shares."""
        curve = Curve(self, self.plane.limits, self.scales)
        tangent = curve.node(x, curve.scale * np.sqrt(np.arange(1, len(x) + 1))).tangent
        return tangent * (np.arange(len(x)) >= self.position)
