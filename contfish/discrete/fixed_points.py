"""Fixed points, as the steady states of the model's flow with the stability of a map."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from contfish.continuation.system import Event, EventTests, Node
from contfish.discrete import multipliers
from contfish.discrete.multipliers import Roles
from contfish.discrete.rewriting import as_rates
from contfish.linear.matrices import Matrix, Solvable
from contfish.model.specification import Specification
from contfish.records import PointKind, PointRecord
from contfish.singular.rewriting import linear_controls, regularized, with_fractions, without_zeros
from contfish.singular.steady import SingularProblem
from contfish.space.discretization import Discretization
from contfish.space.maxima import check_maxima
from contfish.space.meshing import first_space
from contfish.steady.conserved.holding import Holding
from contfish.steady.conserved.totals import totals_of
from contfish.steady.problem import ModelProblem, Settings

_MOVES = 1e-2  # of a state's size, in one period
_ROUNDING = 1e-12


class FixedPointProblem(ModelProblem):
    """The fixed points of a map as a Problem. Its `space` is that of the model `as_rates`."""

    @cached_property
    def roles(self) -> Roles:
        return Roles.of(self.space.spec, self.space.spec)

    def indicators(self, x: np.ndarray, jacobian: Solvable) -> EventTests:
        """The test functions, from the multipliers. Each conserved total has a multiplier 1, which is left out."""
        if not self.settings.stability:
            return EventTests()
        galerkin = self.galerkin(float(x[-1]))
        matrix = galerkin.free.jacobian(x[:-1]) if isinstance(galerkin, Holding) else cast(Matrix, jacobian)
        values = multipliers.multipliers(matrix.dense()[None], self.roles, 1 - galerkin.discount)
        return multipliers.stability(np.delete(values, np.argsort(np.abs(values - 1))[: self.held]), self.roles)

    def event(self, indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event | None:
        return multipliers.crossing(indicators, vanishing, turn)

    def margin(self, x: np.ndarray, scale: np.ndarray) -> float:
        """How far a point is within the valid ones.

        Where a control takes all of a stock under a root, F is so steep that Newton's step vanishes, and F does not.
        Such a point is not fixed, and so is not valid.
        """
        states = self.roles.states
        moves = np.abs(self.residual(x[:-1], float(x[-1]))) > _MOVES * scale[:-1] + _ROUNDING * scale[:-1][states].max()
        return -np.inf if moves[states].any() else super().margin(x, scale)

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        record = super().record(node, indicators, event)
        return replace(record, arrays={**record.arrays, **multipliers.stored(indicators)})


class SingularFixedPointProblem(FixedPointProblem, SingularProblem):
    """The fixed points of a map with linear controls.

    Each one's share is decided within the period, by its switching function.
    """

    @cached_property
    def roles(self) -> Roles:
        return Roles.of(self._regularized.spec, self.space.spec)


def fixed_point_problem(spec: Specification, settings: Settings, inside: Mapping[str, float]) -> FixedPointProblem:
    """`inside` has a value of the parameter at which to look for conserved totals."""
    flow = without_zeros(as_rates(spec), settings.parameter)
    space = first_space(regularized(flow))
    check_maxima(space.at({}))
    if linear_controls(flow):
        return SingularFixedPointProblem(Discretization(with_fractions(flow), space.mesh), settings, space)
    return FixedPointProblem(space, replace(settings, totals=totals_of(space, inside)))
