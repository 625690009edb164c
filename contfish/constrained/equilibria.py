"""The paths of a game with constraints: those of its penalized game, as the penalties grow."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from contfish.constrained.paths import PenaltyMethod
from contfish.constrained.slacks import Gauge
from contfish.continuation.scales import field_sizes
from contfish.control.finite.guesses import at_start
from contfish.control.games.verdict import with_responses
from contfish.control.paths.finite import FiniteHorizon
from contfish.control.paths.remeshing import Lost
from contfish.control.paths.task import Task
from contfish.control.targets.saddle import NoSaddle, Unsteerable
from contfish.model.specification import Specification
from contfish.records import PathRecord, PointRecord
from contfish.space.error.resolution import stored_mesh

_BROKEN = 1e-2  # an error beyond which the penalties have failed to enforce the constraints


def penalized_paths(
    task: Task, spec: Specification, targets: Sequence[PointRecord | None], say: Callable[[str], None]
) -> Iterator[PathRecord]:
    """One for each target, with None for the horizon, and checked by best responses. `spec` is as it was written."""
    for target in targets:
        say("seeking an equilibrium under penalties")
        header = replace(task.header, target=target, reason="no path that keeps to the constraints could be solved")
        try:
            with np.errstate(all="ignore"):
                game = _PenalizedGame(task, spec, None, target, say)
                path = game.path()
        except (Lost, NoSaddle, Unsteerable):
            yield header
            continue
        sound = not path.reached or path.error < _BROKEN
        yield with_responses(path, game.task.space, task.initial, say, task.space.spec) if sound else header


class _PenalizedGame(PenaltyMethod):
    @property
    def task(self) -> Task:
        return self._task

    def _scales(self, task: Task) -> tuple[np.ndarray, np.ndarray]:
        """There is no policy to go by, so they are those of the target, or of holding the start."""
        space, galerkin, duration = task.space, task.space.at({}), 1.0
        if self._target:
            u = space.carried(self._target.arrays["solution"][None], stored_mesh(self._target.arrays))[0]
        else:
            end = FiniteHorizon(galerkin, task.initial)
            if (held := at_start(end)) is None:
                raise Lost
            u, duration = held, end.horizon
        u = np.array([u, np.where(space.backward, u, task.initial.unknowns(galerkin))])
        gauge = Gauge(space, self._own)
        found = [gauge.sized(galerkin.parameters, row, field_sizes(row, space.fields))[1:] for row in u]
        sizes, profit_scale = (np.fmax(first, second) for first, second in zip(*found, strict=True))
        extents = [sum(galerkin.frame.rules[site].weights.sum() for site in each.sites) for each in self._own]
        spans = [duration if each.at_horizon else 1.0 for each in self._own]
        return sizes, profit_scale * np.array(spans) / np.array(extents) / sizes**2
