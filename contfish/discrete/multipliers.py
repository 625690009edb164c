"""The multipliers of a fixed or periodic point, and what it is called when they cross the unit circle.

The unknowns of period t are z(t) = (x(t), λ(t+1)), and any that an equation decides within the period. Linearized, the
conditions are a pencil, L z(t+1) = R z(t), in which neither matrix need be regular: a stock that is fished down to an
escapement forgets its past, and has the multipliers 0 and ∞.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from contfish.continuation.system import Event, EventTests
from contfish.model.specification import Specification
from contfish.records import PointKind

INFINITE = 1e14
"""A multiplier is cut to this size, which rounding cannot tell from infinity."""

_ROUNDING = 1e-12
_SPLIT = 1e-6  # rounding parts a double real multiplier into a complex pair by less than this
_BALANCINGS = 8


@dataclass(frozen=True, eq=False)
class Roles:
    """Which fields are states and which are costates. The others are algebraic."""

    states: np.ndarray
    costates: np.ndarray
    paired: bool
    """Whether the multipliers pair as m and (1 + ρ)/m, as they do where one planner's conditions are derived."""

    @classmethod
    def of(cls, own: Specification, solved: Specification) -> "Roles":
        """`solved` is the model `own`, perhaps with further unknowns."""
        states, unknowns = (np.isin(solved.unknowns, list(names)) for names in (own.states, own.unknowns))
        derived = not own.is_game and not any(control.law for control in own.controls.values())
        return cls(states, unknowns & ~states, bool(own.objective) and derived)

    @property
    def forward(self) -> int:
        """How many of the multipliers that are read lie outside the unit circle at a saddle point."""
        return 0 if self.paired else int(self.costates.sum())


def pencil(jacobian: np.ndarray, roles: Roles, factor: float) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of (x(t), λ(t)) and of (x(t+1), λ(t+1)) in z(t). `factor` is that of the discount, β."""
    unit, states, costates = np.eye(jacobian.shape[-1]), roles.states[:, None], roles.costates[:, None]
    now = np.select([states, costates], [unit, unit - jacobian], 0.0)
    return now, np.select([states, costates], [unit + jacobian / factor, unit], jacobian)


@np.errstate(all="ignore")
def multipliers(jacobians: np.ndarray, roles: Roles, factor: float) -> np.ndarray:
    """The multipliers of an orbit with these Jacobians of the flow in its periods, the greatest first.

    Of a pair, the lesser.
    """
    count = int(roles.states.sum()) + roles.forward
    if not np.isfinite(jacobians).all():
        return np.full(count, complex(INFINITE))
    if roles.states.all():
        product = np.eye(count)
        for jacobian in jacobians:
            product = product + jacobian @ product
        values = la.eigvals(product)
    else:
        values = la.eigvals(*_collapsed([pencil(jacobian, roles, factor) for jacobian in jacobians])[::-1])
    values = np.where(np.abs(values) < INFINITE, values, INFINITE)
    return values[np.lexsort((values.imag, np.abs(values)))][:count][::-1]


def balancing(*matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Powers of 2 for the rows and columns of a pencil, which take out its units (Lemonnier and Van Dooren 2006)."""
    sizes = sum(map(np.abs, matrices), np.zeros(matrices[0].shape))
    rows, columns = np.ones(len(sizes)), np.ones(len(sizes))
    for _ in range(_BALANCINGS):
        rows = _reciprocal(sizes @ columns)
        columns = _reciprocal(rows @ sizes)
    return rows[:, None], columns


def stability(values: np.ndarray, roles: Roles) -> EventTests:
    """The tests for these multipliers. The spectrum is m − 1, so that it has a 0 where the Jacobian is singular.

    For a control problem, a multiplier that is not stable counts, even if it is not unstable.
    """
    sizes = np.abs(values)
    return EventTests((sizes - 1) / (sizes + 1), -_ROUNDING if roles.costates.any() else _ROUNDING, values - 1)


def crossing(indicators: EventTests, vanishing: tuple[int, ...], turn: PointKind | None) -> Event:
    """Name the point at which these multipliers lie on the unit circle. See `Problem.event`."""
    values = indicators.spectrum[list(vanishing)] + 1
    turning = np.abs(values.imag) > _SPLIT
    at_one = int((~turning & (values.real > 0)).sum())
    if turn is None and not at_one:
        if turning.all():
            return Event(PointKind.TORUS, vanishing)
        return Event(PointKind.PERIOD_DOUBLING, vanishing, {"multiplicity": int((~turning).sum())})
    if turn == PointKind.FOLD and at_one <= 1:
        return Event(PointKind.FOLD, vanishing)
    return Event(PointKind.BRANCH, vanishing, {"multiplicity": max(at_one, 1)})


def stored(indicators: EventTests) -> dict[str, np.ndarray]:
    """The arrays of a point."""
    values = indicators.spectrum[np.abs(indicators.spectrum) < INFINITE / 2] + 1
    return {"eigenvalues": values, "multipliers": values}


def _collapsed(pencils: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """L and R of a whole orbit, by the product that needs no inverse (Benner and Byers 2001)."""
    rows, columns = balancing(*(matrix for pair in pencils for matrix in pair))
    nows, nexts = ([rows * pair[side] * columns for pair in pencils] for side in (0, 1))
    (left, right), *later = zip([*nows[1:], nows[0]], nexts, strict=True)
    for now, following in later:
        ours, theirs = np.hsplit(la.qr(np.vstack([left, -following]))[0][:, len(left) :].T, 2)
        left, right = theirs @ now, ours @ right
    return left, right


def _reciprocal(sizes: np.ndarray) -> np.ndarray:
    return np.exp2(-np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))
