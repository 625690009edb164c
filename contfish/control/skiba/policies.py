"""Best policies along the line of starts, as the direct search finds and follows them.

They are those that reach no target or, under constraints, all: no homotopy of canonical paths knows their arcs.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from contfish.control.best.task import TargetTask
from contfish.control.best.verdict import path_of
from contfish.control.direct.fate import Fate
from contfish.control.direct.problem import ControlProblem
from contfish.control.direct.search import COARSE, DirectSearch, Optimum
from contfish.control.infinite.routes import states_of
from contfish.control.rival.search import Rival
from contfish.control.rival.seeding import distance_of_end, last_states
from contfish.control.skiba.family import GRID, Destination, LineAt, PathFamily, Unreached, uncovered
from contfish.control.skiba.line import StartLine
from contfish.progress import Listener
from contfish.records import PathRecord, PointRecord
from contfish.space.discretization import Galerkin
from contfish.space.initial import Initial
from contfish.space.parameters import with_values

_HALVINGS = 4  # of a step, to find where a family ends
_SLIVER = 0.02  # a gap between two families that is no wider, as a fraction of the line, is a threshold
_AT_TARGET = 0.05  # the relative distance within which a policy ends at a target
_FINEST = 1e-9  # the least tolerance that the direct search can meet
_SMOOTH = 1e-7  # the accuracy of a policy whose value is differenced
_VANISHED, _EXPLODED = 1e-3, 30.0  # relative to the size of a state among the starts


@dataclass(frozen=True)
class _Solved:
    search: DirectSearch
    optimum: Optimum


class PolicyFamily(PathFamily):
    """Policies of the direct search. Their `destination` is a target, or says what becomes of the states."""

    def __init__(
        self, task: TargetTask, line: StartLine, targets: Sequence[PointRecord], position: float, first: _Solved
    ) -> None:
        """Without constraints, a policy that leads to one of the `targets` belongs to a family of canonical paths."""
        super().__init__(task, line, _destination(first, line, targets) or "")
        self.targets, self._policies = targets, {position: first}
        self._accurate: dict[tuple[float, float], Optimum] = {}

    @property
    def values(self) -> dict[float, float]:
        return {position: self.sign * found.optimum.gain for position, found in self._policies.items()}

    def spread(self, position: float, others: Sequence[PathFamily]) -> None:
        """Follow it from this start to both sides, until it is beaten or its policies lose their fate."""
        for side in (GRID[position < GRID], GRID[position > GRID][::-1]):
            for other in side.tolist():
                if not (found := self._policy(other)):
                    self._approach(other)
                if not found or _is_beaten(found.optimum, other, others):
                    break

    def _approach(self, lost: float) -> None:
        for _ in range(_HALVINGS):
            middle = (lost + min(self._policies, key=lambda known: abs(known - lost))) / 2
            lost = lost if self._policy(middle) else middle

    def smooth(self, position: float) -> "_FixedPolicy":
        if not (found := self._policy(position)):
            raise Unreached
        return _FixedPolicy(self, found).moved({}, lambda galerkin: self.line, position)

    @np.errstate(all="ignore")
    def _record(self, task: TargetTask, position: float) -> PathRecord | None:
        if not (found := self._policy(position)):
            return None
        if (key := (position, max(task.tolerance, _FINEST))) not in self._accurate:
            self._accurate[key] = found.search.accurate(found.optimum, key[1])
        optimum = self._accurate[key]
        if not self._belongs(_Solved(found.search, optimum)):
            return None
        path = path_of(task, optimum, canonical=task.check)
        return path if isinstance(self.destination, str) else replace(path, target=self.destination)

    @np.errstate(all="ignore")
    def _policy(self, position: float) -> _Solved | None:
        if position not in self._policies:
            nearest = self._policies[min(self._policies, key=lambda known: abs(known - position))]
            if not (found := next(filter(self._belongs, _following(nearest, self.task, self.line.at(position))), None)):
                return None
            self._policies[position] = found
        return self._policies[position]

    def _belongs(self, found: _Solved) -> bool:
        return _destination(found, self.line, self.targets) == self.destination


@dataclass(frozen=True)
class _FixedPolicy:
    """The SmoothValue of a policy. Its time mesh is renewed only as the curve drifts."""

    origin: PolicyFamily
    found: _Solved
    slope = np.nan
    outgrown = False

    @property
    def value(self) -> float:
        return self.origin.sign * self.found.optimum.gain

    @np.errstate(all="ignore")
    def moved(self, changed: Mapping[str, float], line_at: LineAt, position: float) -> "_FixedPolicy":
        galerkin = with_values(self.found.search.problem.galerkin.space, changed).at({})
        search = _search(galerkin, line_at(galerkin).at(position))
        optimum = search.resolved(self.found.optimum.candidate, _SMOOTH)
        if not (optimum and optimum.converged):
            raise Unreached
        return _FixedPolicy(self.origin, _Solved(search, optimum))

    @np.errstate(all="ignore")
    def family(self, task: TargetTask, line: StartLine, position: float) -> PolicyFamily:
        old = self.origin.destination
        targets = [task.point if target is old else target for target in self.origin.targets]
        for found in _following(self.found, task, line.at(position)):
            if (family := PolicyFamily(task, line, targets, position, found)).destination == (
                task.header.target or old
            ):
                return family
        raise Unreached


def _following(near: _Solved, task: TargetTask, start: Initial) -> Iterator[_Solved]:
    """The policies that one for a nearby start, or for nearby parameters, leads to."""
    search = _search(task.space.at({}), start)
    return (_Solved(search, optimum) for optimum in search.following(near.optimum.candidate))


def _search(galerkin: Galerkin, start: Initial) -> DirectSearch:
    return DirectSearch(ControlProblem(galerkin, start), lambda text: None)


def policy_families(
    task: TargetTask,
    line: StartLine,
    families: Sequence[PathFamily],
    targets: Sequence[PointRecord],
    say: Listener,
) -> list[PathFamily]:
    """The families of an ODE's policies, from both ends, the middle, and wherever the `families` have no path.

    Under constraints it also searches from the start that is nearest to each target.
    """
    constrained = task.space.spec.constraints
    beside = [line.nearest(states_of(target, task.space))[0] for target in targets if constrained]
    found: list[PathFamily] = []
    for position in dict.fromkeys([0.0, 1.0, 0.5, *uncovered(families), *beside]):
        here = replace(task, initial=line.at(position))
        if task.space.spec.domain or not Rival.applies(here):
            break
        known = [path for family in families if family.covers(position) and (path := family.solved(position))]
        if not known and any(family.covers(position, _SLIVER) for family in families):
            continue  # between two targets' reach lies a threshold, from which policies linger
        rival = Rival(here, say)
        # One that merely equals a known path is that path, on its slow way to its target.
        least = max((rival.gain(path) + 10 * task.tolerance * abs(rival.gain(path)) for path in known), default=-np.inf)
        for solved in (_Solved(rival.search, optimum) for optimum in rival.all() if optimum.assured > least):
            destination = _destination(solved, line, targets)
            is_known = any(family.destination == destination and family.covers(position) for family in found)
            if destination and not is_known and not _is_beaten(solved.optimum, position, found):
                family = PolicyFamily(task, line, targets, position, solved)
                family.spread(position, [*families, *found])
                found.append(family)
    return found


def _is_beaten(optimum: Optimum, position: float, families: Sequence[PathFamily]) -> bool:
    """Whether a family is surely better. Far from where it is best, a policy often cannot be refined."""
    hope = optimum.gain + min(optimum.error, COARSE * optimum.valued.size)
    curves = ((family.sign, np.array(sorted(family.values.items()))) for family in families if family.covers(position))
    return any(sign * np.interp(position, curve[:, 0], curve[:, 1]) > hope for sign, curve in curves)


@np.errstate(all="ignore")
def _destination(found: _Solved, line: StartLine, targets: Sequence[PointRecord]) -> Destination | None:
    """Where a policy leads. None if it is no answer, or leads to a target that canonical paths are sought to."""
    optimum, problem = found.optimum, found.search.problem
    fate, last = Fate(optimum.valued), last_states(optimum.candidate, problem.galerkin.space)
    if not optimum.converged or optimum.endless or fate.blocked or len(problem.modes) > 1:
        return None
    distances = {target: distance_of_end(optimum.candidate, target) for target in targets}
    if not fate.used_up and min(distances.values(), default=np.inf) < _AT_TARGET:
        return min(distances, key=distances.__getitem__) if problem.spec.constraints else None
    ratios = np.abs(last) / line.sizes
    ratios[[contact.state for contact in fate.used_up]] = 0.0
    words = np.select([ratios < _VANISHED, ratios > _EXPLODED], ["vanishes", "grows without end"], "")
    trends = ", ".join(f"{name} {word}" for name, word in zip(problem.spec.states, words, strict=True) if word)
    return f"no target ({trends})" if trends else "no target"
