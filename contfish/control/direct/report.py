"""A policy of the direct search as a result, for when no canonical path could be solved from it."""

from dataclasses import replace

import numpy as np

from contfish.control.direct.candidate import INSIDE, Candidate
from contfish.control.direct.fate import Fate
from contfish.control.direct.inequalities import SLACK_POINTS, SLACK_WEIGHTS, multiplier, runs
from contfish.control.direct.search import Optimum
from contfish.control.paths.switches import as_arrays
from contfish.model import layout
from contfish.records import PathRecord
from contfish.records.path import OFF, ON, TOUCH

_GAUSS = 0.5 + np.array([-1, 1]) / np.sqrt(12)  # where a straight line is closest to the control that it stands for
_ON_BOUND = 1e-5  # an interior-point method leaves a variable about this near its bound, relative
_JUMP = 0.05


def policy_record(header: PathRecord, optimum: Optimum, fate: Fate) -> PathRecord:
    """The result that holds the policy of an ODE."""
    candidate, valued = snapped(optimum.candidate), optimum.valued
    problem = candidate.chart.problem
    series = samples(candidate, _times(candidate, fate.last_break))
    for contact in fate.used_up:
        name = [*problem.spec.states][contact.state]
        series[name][series[layout.TIME] >= candidate.mesh.breaks[contact.cell]] = problem.low[contact.state]
    series |= _multipliers(candidate, series[layout.TIME])
    series[layout.PROFIT] = problem.sign * series.pop(layout.PROFIT)
    kept = np.isfinite(series[layout.PROFIT])
    states = np.column_stack([series[name] for name in problem.spec.states])
    margins = np.minimum(states - problem.low, problem.high - states) / (np.abs(states).max(axis=0) + 1e-300)
    measures = {
        "value": problem.sign * optimum.gain,
        "simulated": problem.sign * optimum.gain,
        "error": optimum.error / valued.size,
        "horizon": float(series[layout.TIME][kept][-1]),
        "direct": 1,
        "check.simulation": problem.sign * float(np.nansum(valued.gaps)) / valued.size,
        "check.bounds": float(min(1.0, margins.min())),
    }
    series = {name: column[kept] for name, column in series.items()}
    arrays = as_arrays(_switches(candidate, fate.last_break)) | _junctions(candidate, fate.last_break)
    return replace(header, reached=True, measures=measures, series=series, arrays=arrays)


def samples(candidate: Candidate, times: np.ndarray) -> dict[str, np.ndarray]:
    """The time, the states, the costates, the controls, the definitions and the profit as it is written."""
    problem, (x, v, costates) = candidate.chart.problem, candidate.sampled(times)
    x = np.clip(x, problem.low, problem.high)
    unknowns = zip(problem.spec.unknowns, np.hstack([x, costates]).T.copy(), strict=True)
    return {layout.TIME: times, **dict(unknowns), **problem.outputs(x, costates, v, times)}


def snapped(candidate: Candidate) -> Candidate:
    """A policy with the control variables that are next to a bound put on it."""
    low, high = candidate.chart.problem.box
    near = _ON_BOUND * np.maximum.accumulate(np.abs(candidate.w).max(axis=1))[:, None]
    near = np.where(high < np.inf, _ON_BOUND * np.abs(candidate.w).max(axis=(0, 1)).clip(min=0.1), near)
    return replace(
        candidate, w=np.select([candidate.w - low < near, high - candidate.w < near], [low, high], candidate.w)
    )


def _multipliers(candidate: Candidate, times: np.ndarray) -> dict[str, np.ndarray]:
    """The constraints' multipliers in current value. A jump of the costates shows as a large one beside it."""
    problem, found = candidate.chart.problem, dict[str, np.ndarray]()
    if problem.inequalities and candidate.activity:
        mesh, lasting = candidate.mesh, np.all(candidate.activity.binding, axis=1)
        factors = np.exp(problem.discount * mesh.spread(SLACK_POINTS)).reshape(-1, 2) * SLACK_WEIGHTS
        means = np.einsum("jk,jki->ij", factors, candidate.multipliers)  # within a cell they oscillate
        for each, mean, binds in zip(problem.inequalities, means, np.transpose(lasting), strict=True):
            middles, cells = mesh.spread(np.array([0.5])), mesh.located(times)[0]
            column = binds[cells] * np.interp(times, middles[binds], mean[binds]) if binds.any() else 0 * times
            found[multiplier(each.name)] = found.get(multiplier(each.name), 0.0) + column
    return {multiplier(name): found[multiplier(name)] for name in problem.spec.constraints if found}


def _junctions(candidate: Candidate, last: int) -> dict[str, np.ndarray]:
    """The switches and the jumps of each constraint. One on the states that binds within one cell has a touch."""
    problem, activity, found = candidate.chart.problem, candidate.activity, dict[str, np.ndarray]()
    times = candidate.mesh.spread(SLACK_POINTS)[: 2 * last]
    for name in problem.spec.constraints if activity else ():
        assert activity is not None
        own = [i for i, each in enumerate(problem.inequalities) if each.name == name]
        binding = activity.binding[:last, :, own].any(axis=2).ravel()
        binding[1:-1] |= binding[:-2] & binding[2:]
        amounts = activity.multipliers[:last, :, own].sum(axis=2).ravel() * np.exp(problem.discount * times)
        rows, jumps = [], []
        for run in runs(binding):
            if len(run) <= 2 and not problem.inequalities[own[0]].on_controls:
                rows.append((times[run[amounts[run].argmax()]], TOUCH))
                jumps.append((rows[-1][0], amounts[run].sum()))
            else:
                rows.append((times[run[0]] * bool(run[0]), ON))
                rows += [(times[run[-1]], OFF)] * bool(run[-1] + 1 < len(times))
        found |= {f"{key}.{name}": np.array(each) for key, each in (("switches", rows), ("jumps", jumps)) if each}
    return found


def _times(candidate: Candidate, last: int) -> np.ndarray:
    """The times of the samples: two in each cell, both ends, and one on each side of a jump."""
    mesh, w = candidate.mesh, candidate.w[:last]
    jumps = (np.abs(w[1:, 0] - w[:-1, 1]) > _JUMP * np.abs(w).max(axis=(0, 1))).any(axis=1)
    beside = np.outer(mesh.breaks[1:last][jumps], [1 - 1e-12, 1 + 1e-12])
    end = mesh.breaks[last] - INSIDE * mesh.lengths[last - 1] * (last < mesh.elements)
    return np.unique([0.0, *mesh.spread(_GAUSS)[: 2 * last], *beside.ravel(), end])


def _switches(candidate: Candidate, last: int) -> dict[str, np.ndarray]:
    """The switches of each control, in the form of `control.paths.switches`. A single cell is no regime of its own."""
    problem, breaks, found = candidate.chart.problem, candidate.mesh.breaks, {}
    for variable, w in zip(problem.variables, candidate.w[:last].T, strict=True) if len(problem.modes) == 1 else ():
        control = problem.spec.controls[variable.name]
        regimes = (w == variable.high).all(axis=0) + (w == variable.low).all(axis=0) * (-1 if control.min else 1)
        begins = np.flatnonzero(np.diff(regimes, prepend=2))
        ends = np.append(begins[1:], last)
        lasting = (ends - begins > 1) | (len(begins) == 1)
        begins, ends = begins[lasting], ends[lasting]
        rows = [
            ((breaks[end] + breaks[begin]) / 2, regimes[begin])
            for end, begin in zip(ends, begins[1:], strict=False)
            if regimes[begin] != regimes[end - 1]
        ]
        if rows:
            found[variable.name] = np.array(rows)
    return found
