"""The direct method's meshes in time: the first one, and the next one that a solution calls for."""

from dataclasses import replace

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.control.direct.candidate import INSIDE, POINTS, WEIGHTS, Candidate
from contfish.control.direct.policies import Scales
from contfish.control.direct.problem import ControlProblem
from contfish.control.direct.replay import Valued
from contfish.control.direct.thresholds import thresholds
from contfish.model.switching import breaks, expressions_of

_STEERED, _TAIL = 5.0, 15.0  # the first lengths of the two parts of an infinite horizon, in units of the slow time
_GROWTH = 1.35  # of the length from one cell to the next
_ARRIVAL = 0.1  # about the factor in the loss from a time of arrival that is off by a cell
_NARROWING = 4.0  # of the ramp in one round; by more, Newton's method would leap over it
_MOST_ANCHORS = 240  # on a first mesh
_PROBES, _PROBE_WEIGHTS = np.array([INSIDE, *POINTS[:2], 1 - INSIDE]), np.array([0.08, *WEIGHTS])


def first_mesh(scales: Scales) -> tuple[TimeMesh, int]:
    """A mesh that is graded from each end, and the cell at which its tail begins."""
    problem, slow = scales.problem, scales.slow
    coarse = 1.6 if problem.spec.domain else 1.0
    shortest = coarse * np.clip(0.3 / scales.fast, 2e-3 / slow, 0.04 / slow)
    if problem.horizon < np.inf:
        half = _graded(shortest, problem.horizon * coarse / 24, problem.horizon / 2, _GROWTH**coarse)
        mesh = anchored(problem, np.append(half, problem.horizon - half[-2::-1]))
        return mesh, mesh.elements
    steered = _graded(shortest, 0.5 * coarse / slow, _STEERED / slow, _GROWTH**coarse)
    slowest = min([slow, *(account.interest for account in problem.accounts)])  # income is discounted at the interest
    tail = _graded(1 / slow, 4 / slowest, _TAIL / slowest, 1.5)
    mesh = anchored(problem, np.append(steered, steered[-1] + tail[1:]))
    mesh = TimeMesh(mesh.breaks[: _MOST_ANCHORS + 1])
    return mesh, int(np.searchsorted(mesh.breaks, min(steered[-1], 0.8 * mesh.horizon)))


def anchored(problem: ControlProblem, times: np.ndarray) -> TimeMesh:
    """A mesh with a break wherever a coefficient jumps or peaks in time, and at least two cells between two such."""
    for account in problem.accounts:  # in a longer cell, collocation would let a debt change its sign
        times = TimeMesh(times).divided(np.ceil(account.interest * np.diff(times) / 1.5).astype(int)).breaks
    if not problem.spec.depends_on_time:
        return TimeMesh(times)
    anchors = breaks(expressions_of(problem.spec), problem.galerkin.parameters, 0.0, times[-1])
    anchors = anchors[np.append(np.diff(anchors) > 1e-9 * anchors[1:], True)]
    anchors = TimeMesh(np.union1d(0.0, anchors)).divided(2).breaks
    nearest = np.abs(
        times[:, None] - anchors[np.clip(np.searchsorted(anchors, times)[:, None] + [-1, 0], 0, len(anchors) - 1)]
    )
    return TimeMesh(np.union1d(anchors, times[nearest.min(axis=1) > 0.1 * np.gradient(times)]))


def refined(valued: Valued, aim: float, most: int, halved: bool = False) -> Candidate:
    """A guess on a mesh that brings the errors to about `aim` in all, with at most so many cells.

    With `halved`, every cell that matters is divided, and the tail begins later, so that the change shows the error.
    """
    candidate, mesh = valued.candidate, valued.candidate.mesh
    losses, tail = shortfalls(valued), candidate.tail
    candidate = replace(candidate, ramp=candidate.ramp / (_NARROWING if valued.blur > aim else 1))
    if tail < mesh.elements:
        to_come = losses[::-1].cumsum()[::-1]
        tail = min(
            tail + max(int((to_come[tail:] > aim / 3).sum()), halved), mesh.elements - 1, tail + max(3, tail // 2)
        )
    steered = np.arange(mesh.elements) < tail
    errors = valued.doubts + losses * steered
    # Errors fall as the fourth power of the length where all is smooth, and as the square at a switch.
    parts = np.clip(np.ceil((errors * mesh.elements / max(aim, valued.blur / 10)) ** 0.25), 1, 4)
    matters = (errors > 1e-2 * aim / mesh.elements) | (np.abs(valued.earnings) > valued.gross / mesh.elements)
    parts = np.maximum(parts, 1 + (halved & steered & matters))
    for threshold in thresholds(candidate):
        parts = np.maximum(parts, np.minimum(np.ceil(threshold.strides), 3 * _NARROWING))
    added, order = _further(valued, mesh.breaks[tail], aim)[: max(most // 2, 4)], np.argsort(-errors)
    parts[order[(parts[order] - 1).cumsum() > most - mesh.elements - len(added)]] = 1
    finer = TimeMesh(np.append(mesh.divided(parts.astype(int)).breaks, added))
    return candidate.on(finer, int(parts[:tail].sum()))


@np.errstate(all="ignore")
def shortfalls(valued: Valued) -> np.ndarray:
    """An estimate for each cell of what the gain would rise by if the controls were free at every instant.

    At a few times, each variable takes Newton's step on the Hamiltonian, but no further than it varies nearby.
    """
    candidate, chart, mesh = valued.candidate, valued.candidate.chart, valued.candidate.mesh
    y, w, prices = candidate.at(times := mesh.spread(_PROBES))
    at = y.T, w.T, times[None], prices.T, candidate.multipliers_at(times).T
    slopes, curvatures = (each.full().T for each in chart.hamiltonian(*at))
    around = np.pad(candidate.w, ((1, 1), (0, 0), (0, 0)), mode="edge")
    reach = np.ptp(np.concatenate([around[:-2], around[1:-1], around[2:]], axis=1), axis=1)
    reach += 0.3 * np.abs(candidate.w).max(axis=1) * (chart.problem.box[1] == np.inf)
    reach[candidate.tail :] += 0.1 * np.abs(candidate.w).max(axis=(0, 1))
    reach, curvatures = reach.repeat(len(_PROBES), axis=0), np.maximum(-curvatures, 0.0)
    steps = np.clip(w + np.clip(slopes / (curvatures + 1e-300), -reach, reach), *chart.problem.box) - w
    rises = np.nan_to_num(steps * (slopes - curvatures * steps / 2), posinf=0.0, neginf=0.0).sum(axis=1)
    losses = np.maximum(rises, 0.0).reshape(mesh.elements, -1) @ _PROBE_WEIGHTS * mesh.lengths
    # While a state rests on its bound, its costate is not unique.
    resting = (candidate.touching[:, :-1] & candidate.touching[:, 1:]).any(axis=(0, 2))
    if candidate.activity:
        on_states = np.array([not each.on_controls for each in chart.problem.inequalities], bool)
        resting |= (candidate.activity.binding.all(axis=1) & on_states).any(axis=1)
    return losses * ~resting + _arrival_losses(valued)


def _arrival_losses(valued: Valued) -> np.ndarray:
    """The loss in each cell because a state can arrive on its bound only at a break, and not at the best time."""
    candidate, mesh = valued.candidate, valued.candidate.mesh
    arrives = (candidate.touching[:, 1:-1] & ~candidate.touching[:, :-2]).any(axis=(0, 2))
    arrives[candidate.tail :] = False
    rates = valued.earnings / mesh.lengths * np.exp(candidate.chart.problem.discount * mesh.lengths / 2)
    before = rates[:-1] * candidate.chart.problem.discount_factor(mesh.lengths[:-1])
    drops = np.pad(arrives * np.abs(before - rates[1:]) / mesh.breaks[1:-1], 1)
    return _ARRIVAL * np.maximum(drops[:-1], drops[1:]) * mesh.lengths**2


def _further(valued: Valued, tail: float, aim: float) -> np.ndarray:
    """The breaks to add after the last, if too much is left out or the tail that begins at this time is short."""
    problem, end = valued.candidate.chart.problem, valued.candidate.mesh.horizon
    if problem.horizon < np.inf or not valued.gross or (abs(valued.remainder) <= aim / 3 and tail <= 0.85 * end):
        return np.empty(0)
    # The remainder has fallen from the gross value over the present horizon, and is taken to go on so.
    fallen = np.log(valued.gross / min(abs(valued.remainder) + 1e-300, valued.gross / 2))
    factor = np.clip(np.log(10 * valued.gross / aim) / fallen, 1.3, 2.0)
    added = anchored(problem, np.append(0.0, end * np.linspace(1, factor, 5))).breaks
    return added[added > end * (1 + 1e-6)]


def _graded(first: float, longest: float, length: float, growth: float) -> np.ndarray:
    times = [0.0]
    while times[-1] < length:
        times.append(times[-1] + min(first * growth ** (len(times) - 1), longest))
    return np.array(times) * (length / times[-1])
