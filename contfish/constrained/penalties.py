"""A path under one set of penalties: its breaches, and its value without them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from contfish.constrained.rewriting import Restriction
from contfish.constrained.slacks import Gauge
from contfish.control.paths.remeshing import solved_in, solved_on
from contfish.control.paths.system import Trajectory
from contfish.space.parameters import with_values

ACCURACY = 1e-9
PROBE = 1e-3
"""The relative change of a weight or a horizon from which the value's slope is taken."""


@dataclass(frozen=True, eq=False)
class PenalizedPath:
    """A path under one set of penalties."""

    path: Trajectory
    own: Sequence[Restriction]
    paid: float = 0.0
    """What the penalties add to the value. By the envelope theorem, that is how it answers to their size."""

    @classmethod
    def of(cls, path: Trajectory, own: Sequence[Restriction]) -> "PenalizedPath":
        if not own or path.system.target.space.spec.is_game:  # a rival's value obeys no envelope theorem
            return cls(path, own)
        here, stiffer = (solved_with(path, cls(path, own).weights(1 + step)) for step in (0.0, PROBE))
        return cls(here, own, (stiffer.value - here.value) / np.log1p(PROBE))

    @cached_property
    def gauge(self) -> Gauge:
        return Gauge(self.path.system.target.space.whole, self.own)

    def at(self, times: np.ndarray) -> tuple[Mapping[str, float], np.ndarray, np.ndarray]:
        """The arguments of a Gauge."""
        target = self.path.system.target
        return (
            target.galerkin.parameters,
            target.space.whole.restricted(target.galerkin.nodal(self.path.at(times), times)),
            times,
        )

    @cached_property
    def breaches(self) -> np.ndarray:
        """The greatest of each restriction."""
        mesh = self.path.system.mesh
        slacks = self.gauge.slacks(self.gauge.values(*self.at(np.append(mesh.times, mesh.horizon))))
        return np.array(
            [max(-(s[-1] if each.at_horizon else s.min()), 0.0) for each, s in zip(self.own, slacks, strict=True)]
        )

    @property
    def value(self) -> float:
        return self.path.value + self.paid

    def weights(self, factor: float) -> dict[str, float]:
        parameters = self.path.system.target.galerkin.parameters
        return {each.weight: factor * parameters[each.weight] for each in self.own}


def solved_with(path: Trajectory, values: Mapping[str, float], accuracy: float = ACCURACY) -> Trajectory:
    """The same path at other values of the parameters that were added here."""
    old = path.system.target
    system = path.system.in_space(with_values(old.space, values))
    if system.mesh.elements != path.system.mesh.elements:
        return solved_in(path, system, accuracy)
    return solved_on(system.path(system.target.carried(path.rows, old).ravel()), accuracy)  # it stretches with its mesh


def penalty_error(stages: Sequence[PenalizedPath]) -> float:
    """What the penalties leave of an error in the last value, relative. It falls at least as their root."""
    last = stages[-1]
    is_game = last.path.system.target.space.spec.is_game
    if len(stages) == 1:
        return np.inf if is_game and last.breaches.any() else abs(last.paid) / last.path.value_scale
    ratio = max(last.weights(1.0).values()) / max(stages[-2].weights(1.0).values())
    if is_game:
        return last.path.change_to(stages[-2].path) / (np.sqrt(ratio) - 1)
    return min(abs(last.paid), abs(last.value - stages[-2].value) / (np.sqrt(ratio) - 1)) / last.path.value_scale
