"""Damped Newton's method from many starts at once, which tells a search the few that are worth its care.

A start costs little more than its arithmetic, since the steps are taken in compiled loops. They are damped by the
test of `contfish.continuation.newton`. The starts advance in rounds, each of which evaluates the equations once for
all of them. Where one compiled pass gives the equations, of an ODE or on an interval, the rounds are compiled too.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from contfish import threads
from contfish.continuation.newton import LEAST_DAMPING, ROUNDING, is_progress
from contfish.kernels.calling import call
from contfish.linear.compiling import compiler
from contfish.linear.envelope import factor, substitute
from contfish.model import layout
from contfish.model.specification import DOMAIN
from contfish.space.assembly import GEMM
from contfish.space.discretization import Galerkin
from contfish.space.interval.frame import LineFrame
from contfish.space.interval.fused import add_terms
from contfish.steady.conserved.totals import HeldGalerkin
from contfish.steady.families import Pseudoinverse, scale_of

_MOVED, _TRYING, _CONVERGED, _FAILED = range(4)  # a start's status
_DAMPING, _SIZE, _LENGTH, _GROWN = range(4)  # the columns of its progress
_ENTRIES = 200_000  # of the Jacobians of the starts that one thread takes together: about its cache
_MOST_FULL = 300  # unknowns, up to which a Jacobian with borders is screened as a full one
_PER_THREAD = 6  # starts on an interval, at least, for which a further thread is worth starting
_CHEAP = 12  # unknowns, up to which a last Jacobian costs less than the risk of ending too soon
_SOLVED = 1e-4  # of an equation's terms: a least residual that is greater is no solution
# A field that gains this fraction in so many steps in a row is leaving a pole. However small, it is its own measure.
_GROWTH, _GROWTHS = 0.05, 2
_ERROR = 10  # steps that may be left, where Newton's method converges only linearly

_compiled = compiler(fastmath={"contract", "reassoc"}, _nrt=False)  # they allocate nothing, and count no references
_is_progress = _compiled(is_progress)


class Screened(NamedTuple):
    """The points to which Newton's method has taken some starts, in rows."""

    points: np.ndarray
    errors: np.ndarray
    """How far each unknown may still be from the solution."""
    converged: np.ndarray


def can_screen(galerkin: Galerkin) -> bool:
    """Whether its methods for many points are the same equations as those for one, and its Jacobians are small."""
    space = galerkin.space
    if type(galerkin) not in (Galerkin, HeldGalerkin) or space.spec.region or space.condensed:
        return False
    if space.size < space.width:  # the loops keep the sizes of fields in rows of unknowns
        return False
    return _is_banded(galerkin) or not space.spec.domain or space.size <= _MOST_FULL


def _is_banded(galerkin: Galerkin) -> bool:
    return type(galerkin) is Galerkin and bool(galerkin.space.spec.domain) and not galerkin.space.spec.totals


class _Iterates(NamedTuple):
    """The state of Newton's method, with a row for each start. The loops take it as a plain tuple, which is faster."""

    u: np.ndarray
    trial: np.ndarray
    residual: np.ndarray
    step: np.ndarray
    scale: np.ndarray
    largest: np.ndarray
    """What each field has been at most."""
    following: np.ndarray
    """The correction at the trial, by the factors at u."""
    progress: np.ndarray
    """The damping, the maximum and Euclidean norms of the step, and the steps in a row in which a field has grown."""
    status: np.ndarray
    place: np.ndarray
    """The start's row in the residuals or Jacobians that were last evaluated."""
    lu: np.ndarray
    envelope: np.ndarray
    """These two as in `contfish.linear.envelope`."""
    scratch: np.ndarray

    def those(self, status: int) -> np.ndarray:
        """The starts with this status, which are about to be evaluated, and so get their `place`."""
        chosen = (self.status == status).nonzero()[0]
        self.place[chosen] = np.arange(len(chosen))
        return chosen

    @property
    def ends(self) -> Screened:
        return Screened(self.u, _ERROR * np.abs(self.step), self.status == _CONVERGED)


class Screen:
    """Screens starts for the steady states of these equations. Unknowns that are `held` stay where they are.

    A step that has to be shortened takes one more of the `rounds`.
    """

    def __init__(self, galerkin: Galerkin, rounds: int, accuracy: float, held: np.ndarray | None = None) -> None:
        space, self._galerkin, self._rounds, self._banded = galerkin.space, galerkin, rounds, _is_banded(galerkin)
        self._rules = space.fields, np.zeros(space.size, bool) if held is None else held, accuracy
        self._width = space.half_width if self._banded else space.size - 1
        self.batch = max(4, _ENTRIES // (space.size * (2 * self._width + 1)))
        """How many starts are best taken together."""
        self._is_ode = type(galerkin) is Galerkin and not space.spec.domain and DOMAIN in space.sites

    def __call__(self, guesses: np.ndarray) -> Screened:
        """Take each guess through Newton's method. The cores share them, which changes nothing for any of them."""
        if self._banded and self._galerkin.space.fused_jobs is not None:
            iterated, parts = self._one_by_one, min(threads.cores(), len(guesses) // _PER_THREAD)
        else:
            iterated, parts = self._in_rounds, -(-len(guesses) // self.batch)
        if parts <= 1:
            return iterated(guesses)
        ends = threads.each(iterated, np.array_split(guesses, parts))
        return Screened(*map(np.concatenate, zip(*ends, strict=True)))

    @np.errstate(all="ignore")
    def least_squares(self, guesses: np.ndarray) -> Screened:
        """Screen by Gauss–Newton: the loops are given J⁺F for the residual, and the identity for its Jacobian."""
        galerkin, (count, size), state = self._galerkin, guesses.shape, self._started(guesses)
        scales = np.array([scale_of(guess, galerkin.space.fields) for guess in guesses])
        rates, terms, inverses = np.zeros((count, size, 1)), np.zeros((count, size)), np.zeros((count, size, size))
        for trying in self._trying(state):
            rates[trying, :, 0] = galerkin.residuals(state.trial[trying])
            _judge((inverses[trying] @ rates[trying]).reshape(-1, 1, size), tuple(state), self._rules)
            if len(moved := state.those(_MOVED)):
                inverse = Pseudoinverse(galerkin.jacobians(state.u[moved]), scales[moved])
                inverses[moved], terms[moved] = inverse.array, inverse.rows
                state.residual[moved] = -(inverse.array @ rates[moved])[..., 0]
                _step(np.tile(np.eye(size), (len(moved), 1, 1)), tuple(state), self._rules)
        state.status[~(np.abs(rates[..., 0]) <= _SOLVED * terms).all(axis=1)] = _FAILED
        return state.ends

    def _one_by_one(self, guesses: np.ndarray) -> Screened:
        """Screen on an interval in one compiled call. Each start runs to its end, so its factors stay in the cache."""
        space, frame = self._galerkin.space, cast(LineFrame, self._galerkin.frame)
        terms = GEMM, space.kernel.address, space.fused_jobs, frame.tables, self._galerkin.vector
        state, band = self._started(guesses, factors=1), np.empty_like(frame.stiffness)
        work = frame.stiffness, band, _in_full(band), np.empty((1, 1, space.size))
        _iterate_on_interval(terms, work, self._rounds, tuple(state), self._rules)
        return state.ends

    @np.errstate(all="ignore")
    def _in_rounds(self, guesses: np.ndarray) -> Screened:
        galerkin, (count, size), state = self._galerkin, guesses.shape, self._started(guesses)
        iterates, rules = tuple(state), self._rules
        if self._is_ode and not any(galerkin.space.kernel.searched):
            job = layout.TASKS * galerkin.space.sites[DOMAIN] + layout.DYNAMICS
            z, out = galerkin.inputs(galerkin.nodal(guesses[:1])).ravel(), np.empty((count, size + 1, size))
            _iterate_ode(galerkin.space.kernel.address, job, z, galerkin.vector, out, self._rounds, iterates, rules)
        elif self._is_ode:
            for trying in self._trying(state):  # one search for the controls gives both rates and Jacobian
                rates, jacobians = galerkin.local_terms(galerkin.nodal(state.trial[trying]))
                _judge(out := np.concatenate([rates[:, None], jacobians], axis=1), iterates, rules)
                _step(out, iterates, rules)
        else:
            matrices = galerkin.bands if self._banded else galerkin.jacobians
            for trying in self._trying(state):
                _judge(np.ascontiguousarray(galerkin.residuals(state.trial[trying]))[:, None], iterates, rules)
                if len(moved := state.those(_MOVED)):
                    stack = np.ascontiguousarray(matrices(state.u[moved]))
                    _step(_in_full(stack) if self._banded else stack, iterates, rules)
        return state.ends

    def _started(self, guesses: np.ndarray, factors: int | None = None) -> _Iterates:
        """The iterates at the guesses, with room for so many `factors`: by default, those of each."""
        (count, size), stack = guesses.shape, factors or len(guesses)
        vectors, progress, status = np.zeros((7, count, size)), np.zeros((count, 4)), np.full(count, _TRYING)
        lu, envelope = np.empty((stack, size, 3 * self._width + 1)), np.empty((stack, 4, size), np.intp)
        state = _Iterates._make((*vectors, progress, status, np.arange(count), lu, envelope, np.empty((2, size))))
        state.u[:] = state.trial[:] = guesses
        return state

    def _trying(self, state: _Iterates) -> Iterator[np.ndarray]:
        """Yield for each round the starts that have a trial to evaluate."""
        for _ in range(self._rounds + 1):
            if not len(trying := state.those(_TRYING)):
                return
            yield trying


def _in_full(bands: np.ndarray) -> np.ndarray:
    """A view of a stack of bands as [start, row, column]. The entries that lie outside a band must not be read."""
    (count, size, _), w = bands.shape, bands.shape[2] // 2
    return np.ndarray((count, size, size), float, bands, 8 * w, (bands.strides[0], 8, 16 * w))


@compiler(_nrt=False)  # with no fast arithmetic, which `add_terms` would inherit
def _iterate_on_interval(terms: tuple, work: tuple, rounds: int, iterates: tuple, rules: tuple) -> None:
    """Run all rounds of each start in turn. `terms` are the first arguments of `add_terms`."""
    u, trial, residual, step, scale, largest, following, progress, status, place, lu, envelope, scratch = iterates
    (gemm, address, jobs, tables, p), (stiffness, band, jacobian, rates) = terms, work
    for k in range(len(u)):
        own, left = slice(k, k + 1), rounds + 1
        start = (
            u[own], trial[own], residual[own], step[own], scale[own], largest[own], following[own], progress[own],
            status[own], place, lu, envelope, scratch,
        )  # fmt: skip
        while status[k] == _MOVED or (status[k] == _TRYING and left > 0):
            moved = status[k] == _MOVED  # to its trial, where the Jacobian is now wanted; else the residual is
            wanted = 0 if moved else u.shape[1]
            for j in range(u.shape[1]):
                rates[0, 0, j] = 0.0
                for i in range(band.shape[2] if moved else 0):
                    band[0, j, i] = stiffness[0, j, i]
            add_terms(gemm, address, jobs, tables, p, trial[k], rates[0, 0, :wanted], band)
            if moved:
                _step(jacobian, start, rules)
            else:
                _judge(rates, start, rules)
                left -= 1


@_compiled
def _iterate_ode(
    address: int, job: int, z: np.ndarray, p: np.ndarray, out: np.ndarray, rounds: int, iterates: tuple, rules: tuple
) -> None:
    """Run all the rounds. For each start the kernel writes a row of rates to `out`, and below it their Jacobian."""
    _, trial, _, _, _, _, _, _, status, _, _, _, _ = iterates
    for _ in range(rounds + 1):
        for k in range(len(trial)):
            if status[k] == _TRYING:
                for i in range(trial.shape[1]):
                    z[i] = trial[k, i]
                call(address, job, z, p, out[k])
        _judge(out, iterates, rules)
        _step(out, iterates, rules)


@_compiled
def _judge(residuals: np.ndarray, iterates: tuple, rules: tuple) -> None:
    """Move to each trial from which the next correction is shorter, and halve the other steps."""
    u, trial, residual, step, scale, _, following, progress, status, place, lu, envelope, _ = iterates
    held, accuracy = rules[1], rules[2]
    for k in range(len(u)):
        if status[k] != _TRYING:
            continue
        squares, damping = 0.0, progress[k, _DAMPING]
        for i in range(u.shape[1]):
            following[k, i] = residual[k, i] = 0.0 if held[i] else -residuals[place[k], 0, i]
        if damping == 0:  # the guess itself
            status[k], progress[k, _DAMPING] = _MOVED, 1.0
            continue
        substitute(lu, envelope, k, following)
        for i in range(u.shape[1]):
            squares += (following[k, i] / scale[k, i]) ** 2
        contraction = np.sqrt(squares) / progress[k, _LENGTH]
        if _is_progress(contraction, damping, 1.0):
            # The last Jacobian is spared where it is dear. At a kink that may end a start too soon.
            left = min(1.0, 2 * contraction)  # the fraction of the next correction that it would leave
            status[k] = _CONVERGED if left * np.sqrt(squares) < accuracy and u.shape[1] > _CHEAP else _MOVED
            for i in range(u.shape[1]):
                u[k, i] = trial[k, i] + (following[k, i] if status[k] == _CONVERGED else 0.0)
                step[k, i] = left * following[k, i]
            continue
        progress[k, _DAMPING] = damping = damping / 2
        status[k] = _CONVERGED if progress[k, _SIZE] < ROUNDING else _FAILED if damping < LEAST_DAMPING else _TRYING
        for i in range(u.shape[1]):
            trial[k, i] = u[k, i] + damping * step[k, i]


@_compiled
def _step(jacobians: np.ndarray, iterates: tuple, rules: tuple) -> None:
    """Take Newton's step at each start that has moved. Rows of `jacobians` above the last n are passed over."""
    u, trial, residual, step, scale, largest, _, progress, status, place, lu, envelope, scratch = iterates
    fields, held, accuracy = rules
    count, n = u.shape
    own, weights = scratch[0], scratch[1]
    for k in range(count):
        if status[k] != _MOVED:
            continue
        greatest, solved = 0.0, True
        for i in range(n):
            own[i], step[k, i] = 0.0, residual[k, i]
            solved &= residual[k, i] == 0
        for i in range(n):
            own[fields[i]], greatest = max(own[fields[i]], abs(u[k, i])), max(greatest, abs(u[k, i]))
        for i in range(n):
            largest[k, fields[i]] = max(largest[k, fields[i]], own[fields[i]])
            scale[k, i] = own[fields[i]] if own[fields[i]] > 0 else 1.0
        if solved or not factor(jacobians, place[k], held, scale, weights, lu, envelope, k):
            status[k] = _CONVERGED if solved else _FAILED
            continue
        substitute(lu, envelope, k, step)
        # A field that tends to 0 is measured against what it has been, and against the others' rounding.
        for i in range(n):
            own[fields[i]] = max(own[fields[i]], 1e-2 * abs(step[k, i]))
        size, length, growths, progress[k, _GROWN] = 0.0, 0.0, progress[k, _GROWN], 0.0
        for i in range(n):
            scale[k, i] = max(own[fields[i]], max(1e-4 * largest[k, fields[i]], 1e-7 * greatest)) + 1e-300
            if step[k, i] * u[k, i] > _GROWTH * own[fields[i]] ** 2:
                progress[k, _GROWN] = growths + 1
                scale[k, i] = own[fields[i]] if growths >= _GROWTHS else scale[k, i]
            relative = abs(step[k, i] / scale[k, i])
            size, length = max(size, relative), length + relative * relative
        status[k] = _FAILED if not length < np.inf else _CONVERGED if size < accuracy else _TRYING
        damping = min(1.0, 4 * progress[k, _DAMPING])
        progress[k, _DAMPING], progress[k, _SIZE], progress[k, _LENGTH] = damping, size, np.sqrt(length)
        for i in range(n):
            trial[k, i] = u[k, i] + damping * step[k, i]
            u[k, i] += step[k, i] if status[k] == _CONVERGED else 0.0
