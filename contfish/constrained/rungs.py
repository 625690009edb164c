"""A path under one set of penalties: its breaches, its value without them, and its junctions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.constrained.rewriting import Restriction
from contfish.constrained.slacks import Gauge
from contfish.control.paths.finite import FiniteHorizonSystem
from contfish.control.paths.horizon import FiniteHorizon
from contfish.control.paths.remeshing import solved_in, solved_on
from contfish.control.paths.system import Trajectory
from contfish.records.path import OFF, ON, TOUCH
from contfish.space.discretization import Galerkin
from contfish.space.easing import with_values

ACCURACY = 1e-9
PROBE = 1e-3
"""The relative change of a weight or a horizon from which the value's slope is taken."""


@dataclass(frozen=True, eq=False)
class PenalizedRung:
    """A path under one set of penalties."""

    path: Trajectory
    own: Sequence[Restriction]
    paid: float = 0.0
    """What the penalties add to the value. By the envelope theorem, that is how it answers to their size."""

    @classmethod
    def of(cls, path: Trajectory, own: Sequence[Restriction]) -> "PenalizedRung":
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
    system = path.system
    space = with_values(system.target.space, values)
    if not isinstance(system, FiniteHorizonSystem):
        return solved_in(path, system.in_space(space), accuracy)
    end = FiniteHorizon(space.at({}), system.target.initial)
    system = replace(system, target=end, mesh=TimeMesh(system.mesh.breaks * end.horizon / system.mesh.horizon))
    return solved_on(system.path(path.u), accuracy)


def penalty_error(rungs: Sequence[PenalizedRung]) -> float:
    """What the penalties leave of an error in the last value, relative. It falls at least as their root."""
    last = rungs[-1]
    is_game = last.path.system.target.space.spec.is_game
    if len(rungs) == 1:
        return np.inf if is_game and last.breaches.any() else abs(last.paid) / last.path.stake
    ratio = max(last.weights(1.0).values()) / max(rungs[-2].weights(1.0).values())
    if is_game:
        return last.path.change_to(rungs[-2].path) / (np.sqrt(ratio) - 1)
    return min(abs(last.paid), abs(last.value - rungs[-2].value) / (np.sqrt(ratio) - 1)) / last.path.stake


def junctions(
    own: Sequence[Restriction],
    times: np.ndarray,
    slacks: np.ndarray,
    values: Mapping[str, np.ndarray],
    galerkin: Galerkin,
) -> dict[str, np.ndarray]:
    """A constraint binds while it does so anywhere. At the horizon its price is that for all of the domain."""
    found = dict[str, np.ndarray]()
    for name in dict.fromkeys(each.name for each in own):
        first = next(each for each in own if each.name == name)
        slack = slacks[[each.name == name for each in own]].min(axis=0)
        if first.at_horizon and slack[-1] < 0:
            amount = galerkin.parameters[first.weight] * galerkin.length * values[first.reported_breach][-1]
            found |= {
                f"switches.{name}": np.array([[times[-1], TOUCH]]),
                f"jumps.{name}": np.array([[times[-1], amount]]),
            }
        elif (
            not first.at_horizon
            and (binds := np.convolve(np.pad(slack < 0, 2, mode="edge"), np.ones(5), "valid") > 2).any()
        ):
            rows = [(0.0, ON)] * bool(binds[0])
            for i in np.flatnonzero(np.diff(binds)):
                share = np.clip(np.nan_to_num(slack[i] / (slack[i] - slack[i + 1])), 0, 1)
                rows.append((times[i] + share * (times[i + 1] - times[i]), ON if binds[i + 1] else OFF))
            found[f"switches.{name}"] = np.array(rows)
    return found
