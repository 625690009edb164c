"""Equations that are given as Python functions."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from contfish.continuation.system import Event, EventTests, Node, Operator
from contfish.errors import InputError, suggestion
from contfish.linear.differences import Differences
from contfish.linear.matrices import Matrix, Solvable, Sparse, as_matrix
from contfish.records import PointRecord
from contfish.steady.base import SteadyProblem
from contfish.steady.conserved.holding import Holding, Totals
from contfish.steady.conserved.laws import Conservation
from contfish.steady.neutral import Neutral

_NAMED = 10  # up to this many unknowns are reported one by one


class Equations:
    """Any system F(u, p) = 0, whose stability is that of u' = F(u, p).

    Parameters
    ----------
    residual
        The function F(u, p). It gets the unknowns as an array and the parameters as a dict, and returns an array like
        u. With one parameter, it may take that as a number instead.
    guess
        Unknowns near a solution.
    parameters
        The name and the value of each.
    jacobian
        A function of (u, p) that returns ∂F/∂u, dense or sparse. Without it, differences are used.

    Examples
    --------
    >>> import contfish as cf
    >>> circle = cf.Equations(lambda u, p: u**2 + p["a"] ** 2 - 1, guess=[1.0], parameters={"a": 0.0})
    >>> sorted(round(fold["a"], 6) for fold in cf.trace(circle, "a", (-2, 2)).folds)
    [-1.0, 1.0]
    """

    def __init__(
        self,
        residual: Callable[..., ArrayLike],
        guess: ArrayLike,
        parameters: Mapping[str, float],
        jacobian: Callable[..., Any] | None = None,
    ) -> None:
        for name, function in (("residual", residual), ("jacobian", jacobian or residual)):
            if not callable(function):
                raise InputError(f"Equations, {name}: expected a function of (u, p).")
        try:
            self.guess = np.array(guess, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise InputError("Equations, guess: expected an array of real numbers.") from None
        if self.guess.ndim != 1 or not self.guess.size or not np.isfinite(self.guess).all():
            raise InputError("Equations, guess: expected a flat array of finite numbers.")
        if not isinstance(parameters, Mapping):
            raise InputError("Equations, parameters: expected a dict of names and numbers.")
        for name, value in parameters.items():
            if not isinstance(value, Real) or not np.isfinite(float(value)):
                raise InputError(f"Equations, parameters: '{name}' must be a finite number.")
        self.residual, self.jacobian = residual, jacobian
        self.parameters = {name: float(value) for name, value in parameters.items()}

    def with_parameters(self, values: Mapping[str, float]) -> "Equations":
        for name in values:
            if name not in self.parameters:
                raise InputError(f"Equations: unknown parameter '{name}'.{suggestion(name, self.parameters)}")
        return Equations(self.residual, self.guess, {**self.parameters, **values}, self.jacobian)


class EquationsProblem(SteadyProblem):
    """The solutions of `Equations` along one parameter, as a Problem for the engine."""

    def __init__(
        self,
        equations: Equations,
        parameter: str | None,
        stability: bool = True,
        totals: Totals | None = None,
        neutral: Neutral | None = None,
    ) -> None:
        super().__init__(parameter, totals, neutral)
        self.equations, self.with_stability = equations, stability
        self.fields = np.arange(len(equations.guess))
        self._residual = _Call(equations.residual, "residual", equations)
        self._jacobian: Callable[[np.ndarray, Mapping[str, float]], Matrix]
        if equations.jacobian:
            self._jacobian = _Call(equations.jacobian, "jacobian", equations).matrix
        else:
            self._jacobian = Differences(self._residual.vector, equations.guess, equations.parameters).jacobian

    def holding(self, totals: Totals | None, neutral: Neutral | None = None) -> Self:
        if totals is self.totals and neutral == self.neutral:
            return self
        return type(self)(self.equations, self.parameter, self.with_stability, totals, neutral)

    def conserved(self, changed: Mapping[str, float]) -> Totals | None:
        guess = self.equations.guess
        try:
            conservation = Conservation(self.holding(None).operator, self.fields, guess, changed)
        except Exception:  # the function need not be defined far from its branch, as one that reads a table is not
            return None
        return Totals(conservation, lambda changed: guess, np.zeros(len(guess))) if conservation else None

    def operator(self, changed: Mapping[str, float]) -> Operator:
        free = _Operator({**self.equations.parameters, **changed}, self._residual.vector, self._jacobian)
        return Holding(free, self.fields, self.totals, changed) if self.totals else free

    def indicators(self, x: np.ndarray, jacobian: Solvable) -> EventTests:
        return super().indicators(x, jacobian) if self.with_stability else EventTests()

    def values(self, u: np.ndarray, p: float) -> dict[str, float]:
        return summary(u)

    def record(self, node: Node, indicators: EventTests, event: Event) -> PointRecord:
        unstable, measures, eigenvalues = self.stability(node, indicators, event)
        if self.with_stability:
            measures = {"unstable": unstable, **measures}
        arrays = {"solution": node.u[None].copy(), "eigenvalues": eigenvalues, **self.kept_arrays()}
        return PointRecord(event.kind, self.at(node.p).parameters, summary(node.u), measures, arrays=arrays)

    def restore(self, record: PointRecord) -> tuple[Self, np.ndarray]:
        x = np.append(record.arrays["solution"], record.parameters.get(self.parameter or "", 0.0))
        return self.holding(self.totals_through(record, x), self.neutral_of(record)), x

    def refined(self, node: Node, record: PointRecord) -> Self | None:
        neutral = self.neutral_at(node, record)
        return None if neutral == self.neutral else self.holding(self.totals, neutral)


def summary(u: np.ndarray) -> dict[str, float]:
    """What is reported of the unknowns: their mean, extremes and root mean square, and each of a few."""
    values = {"u": u.mean(), "u.min": u.min(), "u.max": u.max(), "u.norm": np.sqrt(u @ u / len(u))}
    if len(u) <= _NAMED:
        values |= {f"u{i}": value for i, value in enumerate(u, 1)}
    return {name: float(value) for name, value in values.items()}


@dataclass(frozen=True)
class _Operator:
    parameters: Mapping[str, float]
    _residual: Callable[[np.ndarray, Mapping[str, float]], np.ndarray]
    _jacobian: Callable[[np.ndarray, Mapping[str, float]], Matrix]
    mass: None = None

    def residual(self, u: np.ndarray) -> np.ndarray:
        return self._residual(u, self.parameters)

    def jacobian(self, u: np.ndarray) -> Matrix:
        return self._jacobian(u, self.parameters)


class _Call:
    """A user's function, called in the way that it is written. Outside its domain it gives NaN."""

    def __init__(self, function: Callable[..., Any], role: str, equations: Equations) -> None:
        self._role, self._size = role, len(equations.guess)
        self._call = _convention(function, equations)

    def vector(self, u: np.ndarray, parameters: Mapping[str, float]) -> np.ndarray:
        result = np.array(self._result(u, parameters, self._size), ndmin=1)
        if result.size != self._size:
            raise InputError(f"Equations, residual: it returns {result.size} values for {self._size} unknowns.")
        if result.dtype.kind == "c":
            result = np.where(result.imag == 0, result.real, np.nan)
        return result.astype(float, copy=False).ravel()

    def matrix(self, u: np.ndarray, parameters: Mapping[str, float]) -> Matrix:
        result = self._result(u, parameters, None)
        if result is None:
            return as_matrix(sp.diags_array(np.full(self._size, np.nan)))
        result = result if sp.issparse(result) else np.array(result, dtype=float, ndmin=2)
        result = result.reshape(1, 1) if self._size == 1 == np.prod(result.shape) else result
        if result.shape != (self._size, self._size):
            raise InputError(f"Equations, jacobian: its shape is {result.shape}, for {self._size} unknowns.")
        matrix = as_matrix(result)
        # The function may fill the same sparse matrix again, and this is the one kind that shares its entries.
        return Sparse(result.copy()) if isinstance(matrix, Sparse) else matrix

    def _result(self, u: np.ndarray, parameters: Mapping[str, float], size: int | None) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._call(u.copy(), parameters)
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, ValueError) and not _is_domain_error(error):
                raise
            return None if size is None else np.full(size, np.nan)


def _is_domain_error(error: ValueError) -> bool:
    """The math module's complaint, whose words depend on the version of Python."""
    return str(error).startswith(("math domain error", "expected a "))


def _convention(function: Callable[..., Any], equations: Equations) -> Callable[..., Any]:
    """f(u, p) gets a dict. A function that needs a number, or names several parameters, gets those."""
    try:
        arguments = set(list(inspect.signature(function).parameters)[1:])
    except (TypeError, ValueError):
        arguments = set()
    if len(arguments) > 1 and arguments >= set(equations.parameters):
        return lambda u, parameters: function(u, **parameters)
    if len(equations.parameters) == 1:
        try:
            with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
                result = function(equations.guess.copy(), dict(equations.parameters))
                np.asarray(0 if sp.issparse(result) else result, dtype=complex)  # it may just hold the dict
        except TypeError:
            return lambda u, parameters: function(u, *map(np.float64, parameters.values()))
    return lambda u, parameters: function(u, dict(parameters))
