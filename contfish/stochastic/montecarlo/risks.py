"""The chance that a condition ever holds on the random paths of an experiment, with crossings between steps counted.

The conditions are watched in runs of their own, on the same Brownian paths, so that they change no other result.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from contfish.model.expressions.rewriting import call, replaced, total
from contfish.model.expressions.tree import Expression, Name, Number, names
from contfish.model.specification import DOMAIN, Control
from contfish.model.switching import breaks
from contfish.progress import Listener
from contfish.simulation.conditions import Condition
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.feedback import FeedbackTable
from contfish.stochastic.montecarlo.ensemble import Experiment, PathSample, sampled, standard_error
from contfish.stochastic.montecarlo.sampling import finest_level, pilot_paths

_NUDGE = Number(1e-6)  # of a noise, in the difference that gives a gap's own noise
_NO_NOISE = Number(1e-200)


@dataclass(frozen=True, eq=False)
class Risk:
    """The chance that a condition has held, path by path and over time."""

    chances: np.ndarray
    """For each path, that the condition has held on it. It is 0 or 1, unless the path has only come near."""
    course: np.ndarray
    """Their mean so far, at each time of the statistics."""


def watching(experiment: Experiment, conditions: Mapping[str, Condition]) -> Experiment:
    """The experiment with each condition's margin, in units of that margin's noise, as a further output."""
    diffusion, table = experiment.diffusion, experiment.table
    spec, running = diffusion.spec, {name: each for name, each in conditions.items() if not each.at_horizon}
    used = {name for each in running.values() for name in names(each.test)}
    slopes: dict[tuple[str, str], np.ndarray] = {}
    for c, control in enumerate(diffusion.free):
        for axis, (state, row) in enumerate(zip(diffusion.states, table.rows, strict=False)):
            if control in used and len(row) > 1:
                slopes[control, state] = np.gradient(table.entries[..., c], row, axis=axis + 1)

    def distance(gap: Expression) -> Expression:
        closed, changes = replaced(gap, diffusion.ruled), []
        for name, state in spec.states.items():
            if state.noise:
                step = call("*", _NUDGE, state.noise)
                moves = {name: step} | {k: call("*", Name(_slope(k, x)), step) for k, x in slopes if x == name}
                moved = replaced(closed, {Name(n): call("+", Name(n), move) for n, move in moves.items()})
                changes += [call("^", call("-", moved, closed), Number(2.0))] if moved != closed else []
        return call("/", gap, call("+", call("/", call("sqrt", total(changes)), _NUDGE), _NO_NOISE))

    # A table's slopes are looked up as further controls are.
    spec = replace(spec, controls={**spec.controls, **{_slope(*key): Control((DOMAIN,)) for key in slopes}})
    entries = np.concatenate([table.entries, *(slope[..., None] for slope in slopes.values())], axis=-1)
    distances = {f"<distance from {name}>": each.margin(distance) for name, each in running.items()}
    watcher = Diffusion(spec, diffusion.rules, diffusion.start, distances)
    watched = replace(experiment, diffusion=watcher, table=FeedbackTable(table.times, table.rows, entries))
    windows = breaks([each.test for each in running.values()], diffusion.parameters, 0.0, experiment.end)
    return replace(watched, knots=np.union1d(experiment.landings, windows))


def settled_level(watched: Experiment, paths: int, level: int, say: Listener) -> tuple[int, bool]:
    """The first level from this one on at which halving the step has moved no risk by half its standard error.

    Also whether there is one. A change that is not twice its own sampling error shows no bias.
    """
    pilot, finest = pilot_paths(paths), max(finest_level(watched), level)
    coarse = sampled(watched, pilot, level - 1, say, summarize=False).chances
    for tried in range(level, finest + 1):
        fine = sampled(watched, pilot, tried, say, summarize=False).chances
        allowed = np.maximum(standard_error(fine) * np.sqrt(pilot / paths) / 2, 0.5 / paths)
        if (np.abs((fine - coarse).mean(axis=1)) <= allowed + standard_error(fine - coarse)).all():
            return tried, True
        coarse = fine
    return finest, False


def risks_of(watched: Experiment, conditions: Mapping[str, Condition], sample: PathSample) -> dict[str, Risk]:
    """The risks, from a sample of the experiment that is `watching` these conditions."""
    diffusion, rows, found = watched.diffusion, zip(sample.chances, sample.risks, strict=True), {}
    for name, condition in conditions.items():
        if not condition.at_horizon:
            found[name] = Risk(*next(rows))
        elif watched.end == diffusion.horizon:
            chances = 1.0 * (diffusion.evaluated(condition.margin(), sample.final, watched.end) < 0)
            found[name] = Risk(chances, (watched.reports == watched.end) * chances.mean())
    return found


def _slope(control: str, state: str) -> str:
    return f"<slope of {control} in {state}>"
