"""A second opinion on the best path: an independent search for a better policy.

The checks of a canonical path ask only whether it is canonical, and paths are sought only where a target or a guess
leads. So the direct search runs beside them. What it finds seeds the canonical solvers, and if they do not match it,
its own policy is the answer.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from contfish.control.checks.maximum import Valley, valleys
from contfish.control.direct.candidate import Candidate
from contfish.control.direct.local import PLAIN, Mode
from contfish.control.direct.problem import ControlProblem
from contfish.control.direct.search import ALIKE, DirectSearch, Optimum
from contfish.control.paths.task import Task
from contfish.control.rival import seeding
from contfish.control.spaces.kinds import spaces_for
from contfish.errors import ComputationError, InputError
from contfish.progress import Listener
from contfish.records import PathRecord
from contfish.space.error.resolution import stored_mesh
from contfish.steady.problem import is_derived
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.hjb.trajectory import best_course
from contfish.stochastic.hjb.validity import check_posed

_GUESSES = (5, 3)  # simple policies to start from, for an ODE and on a domain
_MOST_REFINED = 3
_DOUBTFUL = 0.01  # the most, relative, by which a policy may trail and still be refined
_COARSE_MESH = 5e-3  # the relative error that the coarse mesh of a domain is taken to have


class Rival:
    """The direct search for one task. It runs in stages, each only when it is first asked for."""

    @np.errstate(all="ignore")
    def __init__(self, task: Task, say: Listener, guided: bool = False) -> None:
        """A `guided` rival also starts from the policy of the HJB equation, where that has one state."""
        self.task, self.say, self._guided = task, say, guided
        self._galerkin = spaces_for(task.space).for_direct_search(task.space, task.initial).at({})
        self.search = self._posed(PLAIN)
        self.optima: list[Optimum] = []
        """Those found so far, the best first."""
        self.valleys: list[Valley] = []
        """Along any of them, once for each control."""
        self.resolved: list[Optimum] = []
        """Those that have seeded a canonical path of much the same value."""
        self.doubts: list[str] = []
        """Warnings about policies that might be the best, but could not be confirmed."""
        self._on_domain = bool(task.space.spec.domain)
        self._started = self._finished = False

    @staticmethod
    def applies(task: Task) -> bool:
        """Whether a task has a rival. Hand-written laws and costates are taken as meant, so they have none.

        On a domain it needs a discount or a horizon. Its simulations know no algebraic equations but totals.
        """
        spec = task.space.spec
        assert spec.objective is not None
        timed = spec.objective.horizon or task.space.at({}).discount or not (spec.domain or spec.depends_on_time)
        ordinary = not any(state.mass and not state.uniform for state in spec.states.values())
        ordinary &= not (spec.region and spec.has_nonlinear_transport)  # its few points there integrate no gradients
        return is_derived(spec) and bool(spec.controls) and bool(timed) and ordinary

    @np.errstate(all="ignore")
    def first(self) -> list[Optimum]:
        """The optima from the best simple policy alone."""
        if not self._started:
            self._started, self.optima = True, self.search.optima(1)
            self._look_for_valleys()
        return self.optima

    @np.errstate(all="ignore")
    def all(self) -> list[Optimum]:
        """The optima from the other simple policies too, and from that of the HJB equation.

        Where the Hamiltonian of an ODE turns out to have two peaks, the search is made again with pulses allowed.
        """
        if self._finished:
            return self.optima
        self.first()
        self._finished, course = True, _feedback_course(self.task, self.say) if self._guided else None

        def widened(search: DirectSearch) -> list[Optimum]:
            return search.optima(_GUESSES[self._on_domain], [search.guess_through(*course)] if course else [])

        if self._on_domain or not self.valleys:
            self.optima = widened(self.search)
            self._look_for_valleys()
        if self.valleys and not self._on_domain and (pulsed := widened(relaxed := self._posed(_modes(self.valleys)))):
            self.search, self.optima = relaxed, pulsed
        return self.optima

    def seeds(self) -> Iterator[Candidate]:
        """The policies, as guesses for canonical paths. The search goes on only if more are asked for."""
        first = self.first()
        yield from (optimum.candidate for optimum in first)
        yield from (optimum.candidate for optimum in self.all() if optimum not in first)

    @np.errstate(all="ignore")
    def challenger(self, paths: Sequence[PathRecord]) -> Optimum | None:
        """The best of its policies that are not among these paths, and not plainly worse than the first of them.

        For an ODE it is refined to the tolerance.
        """
        least, tolerance = self.gain(paths[0]) if paths else -np.inf, self.task.tolerance
        contenders: list[Optimum] = []
        for optimum in self.optima:
            size = optimum.valued.size
            reach = min(3 * optimum.error * optimum.converged, _DOUBTFUL * size) + self._on_domain * _COARSE_MESH * size
            known = [self.gain(path) for path in paths if _follows(optimum, path)]
            is_new = not known or (not self._on_domain and optimum.assured > max(known) + tolerance * size)
            is_new &= not (self._on_domain and optimum in self.resolved)
            if is_new and optimum.gain + reach >= least and len(contenders) < _MOST_REFINED:
                contenders.append(optimum if self._on_domain else self.search.accurate(optimum, tolerance / 3))
                least = max(least, contenders[-1].assured)
        return max(contenders, key=lambda each: each.merit, default=None)

    @np.errstate(all="ignore")
    def lead(self, path: PathRecord) -> float | None:
        """The least that its best policy gains over a path, relative.

        A coarse mesh in space may make a policy seem better than it is, so there only a challenger can lead.
        """
        return max((min(lead, 0.0) if self._on_domain else lead for lead in self.leads(path)), default=None)

    def leads(self, path: PathRecord) -> list[float]:
        """The least that each of its policies gains over a path, relative."""
        return list(filter(np.isfinite, ((each.assured - self.gain(path)) / each.valued.size for each in self.optima)))

    def matches(self, optimum: Optimum, value: float) -> bool:
        """Whether a policy has converged, and has this value as far as a coarse mesh can tell."""
        gap = optimum.gain - self.search.problem.sign * value
        return optimum.converged and abs(gap) < _COARSE_MESH * optimum.valued.size

    def gain(self, path: PathRecord) -> float:
        """The value of a path, or minus its cost."""
        return self.search.problem.sign * path.value

    def _look_for_valleys(self) -> None:
        found = {valley.control: valley for valley in self.valleys}
        for seed in (optimum.candidate for optimum in self.optima):
            times = seed.times[: seed.tail + 1, 1]
            for valley in valleys(self._galerkin, seeding.unknowns(seed, self._galerkin.space, times), times):
                found[valley.control] = replace(valley, peaks=valley.peaks | found.get(valley.control, valley).peaks)
        self.valleys = list(found.values())

    def _posed(self, modes: Sequence[Mode]) -> DirectSearch:
        return DirectSearch(ControlProblem(self._galerkin, self.task.initial, modes), self.say)


def rival_of(task: Task, say: Listener) -> Rival | None:
    """The rival of a best path, if the task can have one."""
    return Rival(task, say, guided=True) if Rival.applies(task) else None


def _feedback_course(task: Task, say: Listener) -> tuple[np.ndarray, ...] | None:
    """The times, the states and the controls under the policy of the HJB equation, for an ODE with one state.

    It is only one more guess, so an equation that cannot be solved is no failure.
    """
    spec, objective = task.space.spec, task.written.objective
    assert objective is not None
    if len(spec.states) > 1 or spec.domain or any(state.final for state in spec.states.values()):
        return None
    stationary = task.space.at({}).discount > 0 and not spec.depends_on_time
    if objective.earliest or task.written.has_moving_discount or not (objective.horizon or stationary):
        return None
    with suppress(ComputationError, InputError):
        check_posed(diffusion := Diffusion(task.written, {}), start := task.initial.at(np.zeros(1))[0])
        return best_course(diffusion, start, say)
    return None


def _modes(found: Sequence[Valley]) -> list[Mode]:
    """The settings that a relaxed control mixes: a free one, and one for each other peak of the Hamiltonian."""
    return [{}, *({} if peak == "interior" else {v.control: peak} for v in found for peak in sorted(v.peaks))]


def _follows(optimum: Optimum, path: PathRecord) -> bool:
    """Whether the states of the two are much the same."""
    candidate, times = optimum.candidate, path.arrays["times"]
    problem = candidate.chart.problem
    kept = np.flatnonzero(times <= candidate.mesh.breaks[candidate.tail])[:: 1 + len(times) // 200]
    rows = problem.galerkin.space.carried(path.arrays["solution"][kept], stored_mesh(path.arrays))
    settled = times[kept] >= candidate.mesh.breaks[2] * bool(problem.spec.domain)
    apart = candidate.apart(times[kept][settled], rows[settled][:, problem.states]) if settled.any() else np.inf
    return apart < (2 * ALIKE if problem.spec.domain else ALIKE)
