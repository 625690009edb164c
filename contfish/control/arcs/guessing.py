"""The first guess of a path's arcs, from a policy of the direct search."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import casadi as ca
import numpy as np

from contfish.bvp.elements import LOBATTO
from contfish.bvp.mesh import TimeMesh
from contfish.control.arcs.conditions import ArcConditions, Unresolved
from contfish.control.arcs.ends import ArcEnd, ArcSaddle, Terminal, Tied
from contfish.control.arcs.structure import Structure, junctions_from
from contfish.control.arcs.system import ArcSolution, inside
from contfish.control.direct.candidate import INSIDE
from contfish.control.direct.fate import Fate
from contfish.control.direct.inequalities import SLACK_POINTS
from contfish.control.direct.report import samples
from contfish.control.direct.search import Optimum
from contfish.control.direct.symbols import Symbol

Rows = Callable[[np.ndarray], np.ndarray]
"""Maps times to rows of z."""

_CELLS, _MOST_ELEMENTS = 2, 40  # of the policy, for one element; and about the most elements of a guess
_SETTLED = 14.0  # the length of the last arc, in units of the time of its slowest mode
_TRUSTED = 0.8  # the fraction of the time before its tail for which a policy is not yet bent by that tail
_CONCENTRATED = 0.8  # the fraction of a constraint's price that two cells hold at a touch
_AT_BOUND = 1e-4  # how near its bound a state ends that the optimizer would put on it, relative


@dataclass(frozen=True, eq=False)
class ArcGuess:
    """A path that is known roughly, from which the arcs of any structure can be guessed."""

    conditions: ArcConditions
    rows: Rows
    breaks: np.ndarray
    """The breaks of elements that suit it."""
    remainder: float = 0.0
    """For an infinite horizon without a target: what is gained after the structure's horizon, in present value."""

    def posed(self, structure: Structure, target: bool) -> tuple[ArcEnd, ArcSolution]:
        """The end condition, and the arcs. With `target`, they lead to a saddle point."""
        c, rows, breaks, known = self.conditions, self.rows, self.breaks, structure.horizon
        last = rows(late := np.array([known]))
        end: ArcEnd = Tied(c, last[0, : c.n], last[0, c.n : 2 * c.n], self.remainder)
        if c.problem.horizon < np.inf:
            end = Terminal(c)
        elif target:
            active = structure.junctions[-1].active
            end = ArcSaddle(c, active, self._priced(last, late, active)[0])
            rate, begin = -float(end.eigenvalues[0].real), structure.junctions[-1].time
            structure = replace(
                structure, horizon=max(begin + _SETTLED / rate, min(known, begin + 3 * _SETTLED / rate))
            )
            breaks = TimeMesh(np.append(breaks[breaks < known], known)).extended(structure.horizon, 3 / rate).breaks
        meshes, arcs = [], []
        for junction, (a, b) in zip(structure.junctions, pairwise(structure.times), strict=True):
            fractions = (breaks - a) / (b - a) if b > a else np.empty(0)
            fractions = fractions[(fractions > 0) & (fractions < 1)]
            fractions = fractions[
                (fractions > 0.2 * np.diff(fractions, append=1.0))
                & (1 - fractions > 0.2 * np.diff(fractions, prepend=0))
            ]
            meshes.append(np.concatenate([[0.0], fractions, [1.0]]))
            times = inside(LOBATTO.times(meshes[-1])) @ [a, b]
            z = self._priced(rows(np.minimum(times, known)), times, junction.active)
            if isinstance(end, ArcSaddle):
                z = end.z + (z - end.z) * np.exp(-rate * np.maximum(times - known, 0.0))[:, None]
            arcs.append(z)
        return end, ArcSolution(structure, meshes, arcs)

    def _priced(self, z: np.ndarray, times: np.ndarray, active: np.ndarray) -> np.ndarray:
        """Rows of z with the controls moved on to these limits, and the multipliers that come nearest to L_u = 0."""
        c, first = self.conditions, self.conditions.width - len(active)
        z = np.hstack([z[:, :first], np.zeros((len(z), len(active)))])
        if not active.any():
            return z

        def finite(expression: Symbol) -> np.ndarray:
            return np.nan_to_num(c.of(expression, z, times), posinf=0.0, neginf=0.0)

        inverses = np.linalg.pinv(finite(ca.jacobian(c.mixed, c.u)).reshape(len(z), c.m, -1)[..., active])
        # Where a control has a peak in H, the policy's own is the better guess.
        z[:, 2 * c.n : first] -= c.linear * (finite(c.mixed)[:, None, active] @ inverses)[:, 0]
        z[:, first + np.flatnonzero(active)] = -(inverses @ finite(c.slopes)[..., None])[..., 0]
        return z


class PolicyArcs:
    """The arcs of a policy, as its multipliers tell them."""

    def __init__(self, optimum: Optimum, pace: float) -> None:
        self.candidate, self._fate = optimum.candidate, Fate(optimum.valued)
        self.problem, breaks = self.candidate.chart.problem, self.candidate.mesh.breaks
        self.finite = self.problem.horizon < np.inf
        trusted = int(np.searchsorted(breaks, _TRUSTED * breaks[self.candidate.tail]))
        self._cells = self.candidate.tail if self.finite else trusted
        self.times = self.candidate.mesh.spread(np.minimum(SLACK_POINTS, 1 - INSIDE))[: 2 * self._cells]
        x, _, u = self._sampled(self.times)
        self.conditions = ArcConditions(self.problem, pace, np.column_stack([x, u, self.times]))
        valued, stride = optimum.valued, max(_CELLS, self._cells // _MOST_ELEMENTS)
        remainder = (valued.earnings + np.nan_to_num(valued.gaps))[self._cells :].sum() + valued.remainder
        self.guess = ArcGuess(self.conditions, self._rows, breaks[: self._cells : stride], float(remainder))

    def structure(self, touches: bool) -> Structure:
        """The order of its arcs. With `touches`, a limit whose price is paid within two cells binds for an instant."""
        c, problem, horizon = self.conditions, self.problem, float(self.candidate.mesh.breaks[self._cells])
        (binding, masses), last = self._activity, len(self.times) - 1
        held = set()

        def peak(limit: int, run: np.ndarray) -> int | None:
            order, own = c.limits[limit].order, masses[run, limit]
            at_once = np.convolve(own, np.ones(4)).max() >= _CONCENTRATED * own.sum()
            if order and self.finite and run[-1] == last and (len(run) <= 2 or (touches and order > 1 and at_once)):
                return last + 1
            held.update([c.limits[limit].name] * bool(order and run[-1] == last))
            if order and not run[0] and run[-1] < 2:
                return None if touches else last + 1
            beside = np.isin(np.searchsorted(self.times, anchors) - 1, run).any()
            touching = (order > 1 and at_once) or (order == 1 and beside and len(run) <= 2)
            return int(run[own.argmax()]) if touches and touching and run[0] else None

        anchors = c.anchors(horizon)
        junctions = junctions_from(c, self.times, binding, anchors, peak)
        ending = np.array(
            [self._ends_on(i) and (bool(g.side) or g.name not in held) for i, g in enumerate(c.end_limits)], bool
        )
        if self.finite and problem.earliest < problem.horizon:
            nearest = min(problem.earliest, problem.horizon, key=lambda end: abs(end - horizon))
            chosen = abs(nearest - horizon) > _AT_BOUND * horizon
            return Structure(junctions, horizon if chosen else nearest, ending, chosen)
        return Structure(junctions, problem.horizon if self.finite else horizon, ending)

    def _rows(self, times: np.ndarray) -> np.ndarray:
        """The rows of z at these times, with no multipliers."""
        return np.column_stack([*self._sampled(times), np.zeros((len(times), len(self.conditions.limits)))])

    @cached_property
    def _activity(self) -> tuple[np.ndarray, np.ndarray]:
        """Samples × limits: whether each binds, and the optimizer's multiplier."""
        activity, problem, limits = self.candidate.activity, self.problem, self.conditions.limits
        if activity is None or self._fate.used_up:
            raise Unresolved("a stock is used up, and has no unique costate from then on")
        binding, masses = np.zeros((len(self.times), len(limits)), bool), np.zeros((len(self.times), len(limits)))
        constraints, controls = [each.name for each in problem.inequalities], [*problem.spec.controls]
        for i, limit in enumerate(limits):
            if limit.side:  # a variable is a control's distance from its max, if that is its only bound
                pinned = activity.pinned[: self._cells, :, controls.index(limit.name)].ravel()
                binding[:, i] = pinned == (limit.side if problem.spec.controls[limit.name].min else -1)
            else:
                binding[:, i] = activity.binding[: self._cells, :, constraints.index(limit.name)].ravel()
                masses[:, i] = activity.multipliers[: self._cells, :, constraints.index(limit.name)].ravel()
        return binding, masses

    def _ends_on(self, index: int) -> bool:
        """Whether an end limit binds at the horizon. One on final states alone has nothing to decide."""
        c, limit, problem = self.conditions, self.conditions.end_limits[index], self.problem
        if not self.finite or not ca.depends_on(limit.chain[0], c.x[np.flatnonzero(~problem.fixed).tolist(), :]):
            return False
        if not limit.side:
            assert self.candidate.activity is not None
            return bool(
                self.candidate.activity.binding[-1, -1, [g.name for g in problem.inequalities].index(limit.name)]
            )
        state = [*problem.spec.states].index(limit.name)
        x, side = self.candidate.chart.states(self.candidate.ends)[:, state], int(limit.side > 0)
        reachable = np.isfinite(self.candidate.chart.bounds[side, state])
        return bool(reachable and abs(x[-1] - (problem.low, problem.high)[side][state]) < _AT_BOUND * np.abs(x).max())

    def _sampled(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, λ for the gain, and u."""
        spec, n, columns = self.problem.spec, len(self.problem.start), samples(self.candidate, times)
        unknowns = np.column_stack([columns[name] for name in spec.unknowns])
        return (
            unknowns[:, :n],
            self.problem.sign * unknowns[:, n:],
            np.column_stack([columns[k] for k in spec.controls]),
        )
