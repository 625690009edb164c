"""Paths on a domain, with constraints that bind or a horizon that is chosen.

The direct search gives the guess, and the canonical solvers take the model with penalties. These are stiffened until
the value settles. A penalty w · breach²/2 raises the best value by as much as is paid of it, to first order, so that is
taken off once more. A chosen horizon is where the value is level in it.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from contfish.constrained import junctions
from contfish.constrained.penalties import ACCURACY, PROBE, PenalizedPath, penalty_error, solved_with
from contfish.constrained.rewriting import Restriction, restricted, restrictions
from contfish.constrained.slacks import Gauge
from contfish.continuation.scales import field_sizes
from contfish.continuation.tightening import Tightening
from contfish.control.bangbang.limit import refined_path
from contfish.control.checks.canonical import checked
from contfish.control.direct.candidate import Candidate
from contfish.control.direct.contacts import SIDES
from contfish.control.direct.guards import in_the_way
from contfish.control.finite.guesses import at_start, undefined
from contfish.control.finite.search import CLOSED, seeded, soft_paths, tightened
from contfish.control.finite.solving import coarse_problem, sample_times
from contfish.control.infinite.accuracy import Accurate, smooth
from contfish.control.infinite.coarse import coarse_targets
from contfish.control.infinite.homotopy import StartHomotopy, resting
from contfish.control.infinite.paths import recorded
from contfish.control.paths.finite import FiniteHorizon, FiniteHorizonTrajectory
from contfish.control.paths.remeshing import Lost, solved_on
from contfish.control.paths.system import Trajectory
from contfish.control.paths.task import Task
from contfish.control.paths.walk import COARSE_ERROR
from contfish.control.rival import seeding
from contfish.control.rival.search import Rival
from contfish.control.spaces.kinds import spaces_for
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.tree import Name, Number
from contfish.model.layout import TIME
from contfish.model.specification import Objective
from contfish.progress import Listener
from contfish.records import PathKind, PathRecord, PointRecord
from contfish.records.path import rank
from contfish.singular.rewriting import regularized, shown
from contfish.space.error.resolution import stored_mesh
from contfish.space.parameters import with_values
from contfish.steady.obstacles import constraint_to_add

_HORIZON = "<horizon>"
_FIRST_PENALTIES = (10.0, 3e3)  # relative. The gentler one may let a stock go that the constraint would keep
_RATIO, _MOST_STAGES = 8.0, 14  # the growth of a penalty in one step, and the steps
_BREACH = 1.5  # in units of the tolerance: the relative breach of a constraint that is aimed at
_GRAZE = 30.0  # in units of its error: the most by which a path breaks one, as it does for an instant at a junction
_MOST_POLICIES, _NEWTON_STEPS = 3, 12
_NEAR = 0.3  # a policy that ends further from a saddle point, relative, does not lead to it
BROKEN = 1e-2  # a greater breach, relative, is that of a penalty which has not taken hold
_BEHIND = 0.02  # a policy that trails the best by more, relative, is not refined


@np.errstate(all="ignore")
def spatial_paths(task: Task, rival: Rival | None, saddles: Sequence[PointRecord], say: Listener) -> list[PathRecord]:
    """The paths that the best policies of the rival lead to, best first. `saddles` are the model's targets."""
    policies = [each for each in (rival.all() if rival else []) if each.converged]
    policies = [each for each in policies if each.gain > policies[0].gain - _BEHIND * each.valued.size][:_MOST_POLICIES]
    paths, cause = [], ""
    seeds: list[Candidate | None] = [each.candidate for each in policies]
    for seed in seeds or [None]:
        near = sorted(saddles, key=lambda state: seeding.distance_of_end(seed, state))[:1] if seed else saddles
        near = [state for state in near if not seed or seeding.distance_of_end(seed, state) < _NEAR]
        for target in [None] if task.header.kind == PathKind.OPTIMAL else near:
            say("seeking a canonical path under penalties")
            for penalty in _FIRST_PENALTIES:
                try:
                    paths.append(PenaltyMethod(task, seed, target, say, penalty).path())
                    break
                except Lost as loss:
                    cause = f": {loss}"
    paths.sort(key=rank)
    best = paths[0] if paths and paths[0].reached else None
    if rival and best and (lead := max(rival.leads(best), default=None)) is not None:
        paths[0] = best.with_measures(checks={"rival": min(lead, 0.0) if lead < _BEHIND else lead})
        if lead < _BEHIND:
            return paths
    elif best:
        return paths
    reason = "no canonical path that keeps to the constraints could be solved"
    if policies and (held := in_the_way(policies[0].candidate)):
        cause = ""
        (name, side), galerkin = held, task.space.at({})
        bound = galerkin.bounds[side][[*task.written.states].index(name)]
        reason = (
            f"the {SIDES[side]} of {name}, {bound:g}, is in the way: the best policy would hold {name} there in "
            f"places. It marks where the model is valid, and is no constraint. To ask for that, "
            f"{constraint_to_add(name, side, bound)}"
        )
    elif policies:
        value = policies[0].candidate.chart.problem.sign * policies[0].gain
        reason += f" from the best policy of the direct search, which has a value of about {value:.3g} on a coarse mesh"
    return [replace(task.header, reason=reason if paths else reason + cause), *paths]


class PenaltyMethod:
    """The Moreau–Yosida penalty method for one path: its penalties are stiffened step by step."""

    def __init__(
        self,
        task: Task,
        seed: Candidate | None,
        target: PointRecord | None,
        say: Listener,
        penalty: float = _FIRST_PENALTIES[0],
    ) -> None:
        spec = task.written
        assert spec.objective is not None
        self._seed, self._target, self._say, self._own = seed, target, say, restrictions(spec, exact=False)
        ends = spec.objective.earliest, spec.objective.horizon
        self._ends = [float(evaluate(end, task.header.parameters)) for end in ends if end and ends[0]]
        self._sizes, weights = self._scales(task)
        written = restricted(spec, dict(zip(self._own, penalty * weights, strict=True)))
        if self._ends:
            horizon = Number(seed.mesh.horizon if seed else sum(self._ends) / 2)
            objective = replace(cast(Objective, written.objective), horizon=Name(_HORIZON), earliest=None)
            written = replace(written, parameters={**written.parameters, _HORIZON: horizon}, objective=objective)
        self.task = replace(task, space=task.space.of(regularized(written)))

    def path(self) -> PathRecord:
        """Raises Lost. A finer mesh may show a greater breach, so the penalties are then stiffened once more."""
        stages = self._stiffened([PenalizedPath.of(self._at_best_horizon(self._first()), self._own)])
        record, final = self._accurate(stages)
        if record.reached and record.error > self.task.tolerance and self._own:
            with suppress(Lost):  # the first stands, with its error
                if len(stiffer := self._stiffened([final])) > 1:
                    again = self._accurate(stiffer)
                    record, final = again if again[0].error < record.error else (record, final)
        if not (record.reached and self._own):
            return record
        self._say("timing the junctions")
        rows, error = junctions.timed(final, stages[-1], self.task.tolerance)
        arrays = {f"switches.{name}": own for name, own in rows.items()} | junctions.at_horizon(final)
        measures = {**record.measures, **({"switch_error": error} if error else {})}
        return replace(record, measures=measures, arrays={**record.arrays, **arrays})

    def _accurate(self, stages: Sequence[PenalizedPath]) -> tuple[PathRecord, PenalizedPath]:
        """The stiffest of the last few that can be brought to the tolerance."""
        losses = []
        for count in range(len(stages), min(max(len(stages) - 3, 1), len(stages) - 1), -1):
            self._say("bringing a path to the tolerance")
            try:
                path = stages[count - 1].path
                if (
                    space := spaces_for(self.task.space).for_refining(
                        self.task.space, coarse := path.system.target.space
                    )
                ) is not coarse:
                    path = solved_on(path, ACCURACY, space=with_values(space, stages[count - 1].weights(1.0)))
                result = refined_path(path, self.task.tolerance / 2)
                stage = PenalizedPath.of(self._at_best_horizon(result.path), self._own)
                return self._record(replace(result, path=stage.path), stage, penalty_error(stages[:count])), stage
            except Lost as loss:
                losses.append(loss)
        raise losses[0]

    def _scales(self, task: Task) -> tuple[np.ndarray, np.ndarray]:
        """The size of each slack, and the weight at which that much would cost about all that is at stake.

        With no policy to go by, they are the greater of those at the start, and at the target or holding the start.
        """
        space, galerkin = task.space, task.space.at({})
        if self._seed:
            (sizes, profit_scale), duration = _of_policy(self._seed, self._own), self._seed.mesh.horizon
        else:
            u, duration = None, 1.0
            if self._target:
                u = space.carried(self._target.arrays["solution"][None], stored_mesh(self._target.arrays))[0]
            elif (u := at_start(end := FiniteHorizon(galerkin, task.initial))) is not None:
                duration = end.horizon
            if u is None:
                raise Lost(undefined(end))
            gauge, rows = Gauge(space, self._own), (u, np.where(space.backward, u, task.initial.unknowns(galerkin)))
            found = [gauge.sized(galerkin.parameters, row, field_sizes(row, space.fields))[1:] for row in rows]
            sizes, profit_scale = (np.fmax(first, second) for first, second in zip(*found, strict=True))
        extents = [sum(galerkin.frame.rules[site].weights.sum() for site in each.sites) for each in self._own]
        spans = [duration if each.at_horizon else 1.0 for each in self._own]
        return sizes, profit_scale * np.array(spans) / np.array(extents) / sizes**2

    def _first(self) -> Trajectory:
        task, seed = self.task, self._seed
        if self._target is None:
            end = coarse_problem(task)
            # A policy that rests on a state's bound has no canonical path, so no other guess can lead to one.
            blocked = seed and in_the_way(seed)
            guesses = [seeded(end, seed)] if seed and blocked else soft_paths(end, [seed] if seed else [], self._say)
            for soft in filter(None, guesses):
                if (closed := tightened(soft, self._say)).gap <= max(task.tolerance, CLOSED):
                    return closed
            raise Lost("no path under the first penalties ends as it must")
        for target in coarse_targets(self._target, task.space, task.initial):
            path = seeding.path_to(target, task.initial, seed) if seed else None
            if path := path or next(StartHomotopy(resting(target, task.initial), lambda _: None).arrivals(), None):
                return path
        raise Lost("no path under the first penalties leads from the start to the target")

    def _stiffened(self, stages: list[PenalizedPath]) -> list[PenalizedPath]:
        """Until the value has settled, and the breaches are small or are those between the points of this mesh."""
        tolerance, steps = self.task.tolerance, Tightening(shortest=0.13, growth=1.5)
        for ahead in steps if self._own else ():
            breaches = [float((stage.breaches / self._sizes).max()) for stage in stages[-2:]]
            stuck = len(stages) > 1 and BROKEN > breaches[1] > 0.6 * breaches[0]
            settled = penalty_error(stages) < tolerance / 4 and (breaches[-1] <= _BREACH * tolerance or stuck)
            if settled or len(stages) >= _MOST_STAGES:
                break
            self._say(f"stiffening the penalties; a constraint is still broken by {max(stages[-1].breaches):.1e}")
            with suppress(Lost):  # a shorter step may do
                path = solved_with(stages[-1].path, stages[-1].weights(_RATIO ** (ahead - steps.reached)))
                path = self._at_best_horizon(smooth(path, COARSE_ERROR, 1e-4, ACCURACY))
                stages = [*stages, PenalizedPath.of(path, self._own)]
                steps.accept()
        return stages

    def _at_best_horizon(self, path: Trajectory) -> Trajectory:
        """The path at the best horizon, if that is chosen: by Newton's method on the value, as the mesh stretches."""
        for _ in range(_NEWTON_STEPS if self._ends else 0):
            horizon = path.system.mesh.horizon
            trials = (solved_with(path, {_HORIZON: horizon * (1 + k * PROBE)}, 1e-12) for k in (-1, 0, 1))
            before, here, after = (cast(FiniteHorizonTrajectory, trial).gain for trial in trials)
            slope, curvature = (after - before) / 2, after - 2 * here + before
            step = np.clip(PROBE * slope / max(-curvature, 1e-300), -0.1, 0.1)
            if (
                abs((best := float(np.clip(horizon * (1 + step), self._ends[0], self._ends[1]))) - horizon)
                < 1e-9 * horizon
            ):
                return path
            path = solved_with(path, {_HORIZON: best})
            if abs(best - horizon) < PROBE * horizon:
                return path
        if self._ends:
            raise Lost("the best horizon does not settle")
        return path

    def _record(self, result: Accurate, stage: PenalizedPath, change: float) -> PathRecord:
        task, path = self.task, result.path
        breach = float((stage.breaches / self._sizes).max(initial=0.0))
        if breach > BROKEN:
            raise Lost(f"under the stiffest penalties that were solved, a constraint is still broken by {breach:.0%}")
        error, of_samples = max(result.error + change, breach / _GRAZE), max(result.sample_error or 0.0, breach)
        result = replace(result, error=error, sample_error=of_samples, smooth=False)
        measures = {"value": stage.value}
        if isinstance(path, FiniteHorizonTrajectory):
            reason = "it ends at the final states" if path.system.target.fixed.any() else "it runs to the horizon"
            header = replace(task.header, reason=reason, measures=measures)
            record = recorded(header, result, task.tolerance, sample_times(path))
        else:
            measures |= {"distance": path.distance, "share": 1.0}
            header = replace(task.header, target=self._target, reason="it converges to the target", measures=measures)
            record = recorded(header, result, task.tolerance)
        if not record.reached:
            return record
        record = checked(record, path.system.target.space, task.initial, result.conjugate_points)
        at = stage.at(times := record.series[TIME])
        values, profiles = stage.gauge.values(*at), stage.gauge.profiles(*at)
        measures = {
            name: figure for name, figure in record.measures.items() if not (self._ends and name == "check.concave")
        }
        series, profiles = shown({TIME: times, **values, **record.series}), shown({**profiles, **record.profiles})
        return replace(record, measures=measures, series=series, profiles=profiles)


def _of_policy(policy: Candidate, own: Sequence[Restriction]) -> tuple[np.ndarray, float]:
    """The size of each slack, and that of the profit per unit of time."""
    problem, times = policy.chart.problem, policy.times[: policy.tail, 1]
    x, v, _ = policy.sampled(times)
    slacks, nudged = (problem.slacks(f * x.T, f * v.T, times[None], 0.0).full() for f in (1.0, 1 - PROBE))
    sizes = np.median(np.abs(slacks) + np.abs(nudged - slacks) / PROBE, axis=1)
    names = np.array([each.name for each in problem.inequalities])
    gains = np.abs(problem.function(x.T, v.T, times[None], 0.0)[1].full())
    return np.array([sizes[names == each.name].max() for each in own]) + 1e-100, float(gains.mean()) or 1.0
