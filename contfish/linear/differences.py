"""The Jacobian of a Python function by finite differences that choose their own steps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from contfish.linear.matrices import Dense, Matrix, as_matrix
from contfish.linear.scaling import EPSILON
from contfish.linear.sparsity import colour, detect, members
from contfish.linear.stencil import slope

_TOLERANCE = 1e-9
_AIM = 1e-11  # a new step must do better, so that it lasts
_ALWAYS_DENSE = 50
_LADDER = 8.0 ** np.r_[-1:-14:-1, 1:10]  # multiples of the first step, in the order tried


class _Entries(NamedTuple):
    """Estimates of the entries in the pattern. `noise` is the part of `error` that rounding explains."""

    value: np.ndarray
    error: np.ndarray
    noise: np.ndarray

    def within(self, tolerance: float) -> np.ndarray:
        return self.error <= tolerance * np.abs(self.value)

    def improved_by(self, trial: "_Entries", finer: bool) -> "_Entries":
        """Take over the better estimates of a trial with other steps."""
        gap, size = np.abs(trial.value - self.value), np.abs(trial.value)
        better = (trial.error < self.error) & ((gap <= 100 * self.error) | np.isinf(self.error))
        if finer:
            # Where two steps disagree the finer is right, unless it is so fine that terms vanish in
            # rounding: what is left of the function then looks perfectly linear.
            resolved = (trial.error > 100 * (trial.noise + EPSILON * size)) & (trial.error < 1e-3 * size)
            better = better & (trial.error > 0) | resolved & (gap > 1e3 * trial.error + 8 * self.error)
        return _Entries(*np.where(better, trial, self))


class _Expansion(NamedTuple):
    """A function of u alone, with the point at which it is differentiated and its value there."""

    function: Callable[[np.ndarray], np.ndarray]
    u: np.ndarray
    base: np.ndarray


class Differences:
    """Differentiates `function(u, argument)` in u, each entry to about 1e-9 unless rounding forbids it.

    A column costs six evaluations, which give a sixth-order formula and its error. Each unknown keeps its
    step until that error is too large; then, as at the first call, steps from 1e-15 to 1e5 times max(|u|,
    1) are tried, the large ones only if need be. Outside its domain the function may return NaN, or raise
    ArithmeticError or ValueError; the formula then becomes one-sided. Entries that no step can reach are
    NaN.

    Beyond 50 unknowns, columns with no row in common share their evaluations. The pattern is found at a
    generic point near u, checked at each call along a random direction, and extended if that fails.
    One full row makes every column cost its own evaluations.
    """

    def __init__(self, function: Callable[[np.ndarray, Any], np.ndarray], u: np.ndarray, argument: Any) -> None:
        self._function = function
        self._size = size = len(u)
        self._random = np.random.default_rng(0)
        self._steps = _first_steps(u)
        self._untried = True
        if size <= _ALWAYS_DENSE:
            self._adopt(sp.csc_array(np.ones((size, size), bool)))
        else:
            self._adopt(self._detect(self._at(u, argument)))

    @np.errstate(all="ignore")
    def jacobian(self, u: np.ndarray, argument: Any) -> Matrix:
        """Return the Jacobian at u, which is NaN if the function is not finite there."""
        site = self._at(u, argument)
        if not np.isfinite(site.base).all():
            return as_matrix(sp.diags_array(np.full(self._size, np.nan)))
        entries = self._differentiate(site)
        if self._size <= _ALWAYS_DENSE:
            return Dense(entries.value.reshape((self._size, self._size), order="F"))
        while not self._explains(site, entries):
            wider = self._pattern + self._detect(site)
            if wider.nnz == self._pattern.nnz:
                break
            self._adopt(wider)
            entries = self._differentiate(site)
        return as_matrix(sp.coo_array((entries.value, (self._rows, self._columns)), self._pattern.shape))

    @np.errstate(all="ignore")
    def _at(self, u: np.ndarray, argument: Any) -> _Expansion:
        def evaluate(point: np.ndarray) -> np.ndarray:
            return np.array(self._function(point, argument), float, ndmin=1)

        def guarded(point: np.ndarray) -> np.ndarray:
            try:
                return evaluate(point)
            except (ArithmeticError, ValueError):
                return np.full(self._size, np.nan)

        return _Expansion(guarded, np.asarray(u, float), evaluate(np.array(u, float)))

    def _differentiate(self, site: _Expansion) -> _Entries:
        entries = self._measure(site, self._steps, np.ones(self._size, bool))
        # An entry that passes through zero cannot keep its relative accuracy, and needs no new step.
        excused = entries.error <= np.minimum(100 * entries.noise, 30 * self._accepted_noise)
        excused &= (self._steps > 1e-5 * np.abs(site.u))[self._columns]
        doubtful = self._columns_with(~(entries.within(_TOLERANCE) | excused)) | self._untried
        self._untried = False
        return self._search(site, entries, doubtful) if doubtful.any() else entries

    def _measure(self, site: _Expansion, steps: np.ndarray, wanted: np.ndarray) -> _Entries:
        """Estimate the entries of the wanted columns. The others are NaN, with an infinite error."""
        rises = np.full((2, len(self._rows)), np.nan)
        for number in set(self._colours[wanted].tolist()):
            group = self._groups[number]
            direction = steps * (wanted & (self._colours == number))
            rises[:, group] = slope(*site, direction)[:, self._rows[group]]
        value, error = np.where(wanted[self._columns], rises / steps[self._columns], np.nan)
        terms = np.where(np.isfinite(value), np.abs(value * site.u[self._columns]), 0)
        magnitudes = np.abs(site.base) + np.bincount(self._rows, terms, self._size)
        noise = EPSILON * magnitudes[self._rows] / steps[self._columns]
        independent = (value == 0) & (error == 0)
        return _Entries(value, np.where(independent, 0, np.fmin(np.maximum(error, noise), np.inf)), noise)

    def _search(self, site: _Expansion, current: _Entries, doubtful: np.ndarray) -> _Entries:
        """Find new steps for the doubtful columns, and return the best estimate of every entry."""
        first = np.where(doubtful, _first_steps(site.u), self._steps)
        searched = doubtful[self._columns]
        best = current
        if (first != self._steps).any():
            best = _Entries(*np.where(searched, self._measure(site, first, doubtful), current))
        trials = {1.0: best}
        for factor in _LADDER:
            unsettled = self._columns_with(searched & ~best.within(_AIM))
            if factor < 1:
                # A step much larger than u may have leapt over all that is not linear.
                unsettled |= doubtful & (factor * first > 1e-3 * np.abs(site.u))
            if unsettled.any():
                trial = trials[factor] = self._measure(site, factor * first, unsettled)
                best = best.improved_by(trial, finer=factor < 1)
        self._keep_best_steps(first, trials, best, searched)
        return best

    def _keep_best_steps(
        self, first: np.ndarray, trials: dict[float, _Entries], best: _Entries, searched: np.ndarray
    ) -> None:
        """Give each column the step at which its worst entry came closest to what can be had."""
        attainable = _AIM * np.abs(best.value) + 10 * best.error + 1e-300
        record = np.full(self._size, np.inf)
        for factor, trial in trials.items():
            # An entry that is 0 but for rounding looks exact at a step so fine that all of its terms vanish.
            error = np.where(trial.error == 0, best.error / min(factor, 1), trial.error)
            misses = np.fmin((error + np.abs(trial.value - best.value)) / attainable, np.inf)
            worst = np.zeros(self._size)
            np.maximum.at(worst, self._columns, misses)
            wins = self._columns_with(searched) & (worst < record / 2)
            record[wins], self._steps[wins] = worst[wins], factor * first[wins]
            np.copyto(self._accepted_noise, trial.noise, where=wins[self._columns])

    def _columns_with(self, marked: np.ndarray) -> np.ndarray:
        return np.bincount(self._columns[marked], minlength=self._size) > 0

    def _explains(self, site: _Expansion, entries: _Entries) -> bool:
        """Tell whether the entries predict the derivative along a random direction."""
        direction = self._steps * self._random.uniform(0.2, 1, self._size)
        measured, error = slope(*site, direction)
        moves = direction[self._columns]
        predicted = np.bincount(self._rows, entries.value * moves, self._size)
        doubts = 10 * (entries.error + entries.noise + _TOLERANCE * np.abs(entries.value)) * moves
        allowed = 10 * error + np.bincount(self._rows, doubts, self._size)
        return not (np.abs(measured - predicted) > allowed).any()

    @np.errstate(all="ignore")
    def _detect(self, site: _Expansion) -> sp.csc_array:
        """Find the pattern a little way off u, where no entry vanishes by chance."""
        offset, move = self._steps * self._random.uniform(0.5, 1, (2, self._size))
        for reach in np.outer(10 * 1e-2 ** np.arange(7), [1, -1]).ravel():
            generic = site.u + reach * offset
            if np.isfinite([site.function(generic), site.function(generic + reach * move)]).all():
                return detect(site.function, generic, reach * move)
        return detect(site.function, site.u, move)

    def _adopt(self, pattern: sp.csc_array) -> None:
        self._pattern = pattern = pattern + sp.eye_array(self._size, dtype=bool, format="csc")
        self._rows, self._columns = pattern.tocoo().coords
        self._colours = colour(pattern)
        self._groups = members(self._colours[self._columns])
        self._accepted_noise = np.zeros(pattern.nnz)
        self._untried = True


def _first_steps(u: np.ndarray) -> np.ndarray:
    return 1e-3 * np.maximum(np.abs(u), 1.0)
