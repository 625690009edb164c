"""A policy of the direct search as a guess for a canonical path: its multipliers are the costates."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.continuation.scales import field_sizes
from contfish.control.direct.candidate import Candidate
from contfish.control.paths.remeshing import Lost, solved_on
from contfish.control.paths.system import PathSystem
from contfish.control.targets.cycle import Cycle
from contfish.control.targets.target import Target, TargetTrajectory
from contfish.records import PointRecord
from contfish.space.discretization import Discretization
from contfish.space.error.resolution import stored_mesh
from contfish.space.initial import Initial, Profile
from contfish.steady import families
from contfish.steady.problem import ModelProblem, Settings

ACCURACY = 1e-5
_NEAR, _ARRIVED = 0.3, 0.02  # relative distances from a target


def unknowns(seed: Candidate, space: Discretization, times: np.ndarray) -> np.ndarray:
    """A policy's states and costates, as times × the unknowns of this space."""
    problem, (x, _, costates) = seed.chart.problem, seed.sampled(times)
    own = problem.galerkin.space
    rows = np.empty((len(times), own.size))
    rows[:, problem.states], rows[:, own.backward] = x, costates
    return rows if space is own else space.carried(problem.galerkin.nodal(rows), own.mesh)


def last_states(seed: Candidate, space: Discretization) -> np.ndarray:
    """The states that a policy has got to, well into its tail."""
    time = 0.7 * seed.mesh.breaks[seed.tail] + 0.3 * seed.mesh.horizon
    return unknowns(seed, space, np.array([time]))[0, ~space.backward]


def end_of(seed: Candidate) -> Initial:
    """The last states of a policy, as a start."""
    galerkin = seed.chart.problem.galerkin
    space, u = galerkin.space, np.zeros((1, galerkin.space.size))
    u[0, seed.chart.problem.states] = last_states(seed, space)
    return Initial([Profile.of_solution(space.mesh, column) for column in galerkin.nodal(u)[0].T[: space.states]])


def member_near_end(seed: Candidate, member: PointRecord, space: Discretization) -> PointRecord:
    """A member of a continuum with the solution of that at which a policy ends, or with its own if there is none.

    The one that the search for steady states has met may be degenerate, as where nothing is consumed.
    """
    own = space.on(stored_mesh(member.arrays))
    guess = unknowns(seed, own, np.array([seed.mesh.breaks[seed.tail] / 2]))[0]
    if (u := families.nearest_solution(ModelProblem(own, Settings(1.0)), guess, 0.0)) is None:
        return member
    return replace(member, arrays={**member.arrays, "solution": own.at({}).nodal(u[None])[0]})


def distance_of_end(seed: Candidate, state: PointRecord) -> float:
    """How far from a steady state it ends, relative to the greatest size of each state on its way."""
    problem = seed.chart.problem
    space = problem.galerkin.space
    steady = space.carried(state.arrays["solution"][None], stored_mesh(state.arrays))[0, problem.states]
    sizes = field_sizes(np.abs(seed.chart.states(seed.ends[: seed.tail])).max(axis=0), problem.fields)
    late = seed.sampled(seed.mesh.breaks[seed.tail] * np.array([0.3, 0.6, 1.0]))[0]
    distances = np.abs((np.vstack([late, last_states(seed, space)]) - steady) / (sizes + 1e-300)).max(axis=1)
    # Late on, so little is at stake that a policy may wander off after it has long been there.
    return float(min(np.maximum(distances[:2], distances[1:3]).min(), distances[-1]))


def path_to(target: Target, initial: Initial, seed: Candidate) -> TargetTrajectory | None:
    """The coarse canonical path that lies near a policy, if that leads to this steady state."""
    if isinstance(target, Cycle):
        return None
    with suppress(Lost):
        last = last_states(seed, target.space)
        breaks = seed.mesh.breaks[: seed.tail + 1]
        states = unknowns(seed, target.space, breaks)[:, target.states]
        distance = _distance(target, states)
        if not min(distance(last), distance(states[-1])) < _NEAR:
            return None
        end = 1 + max(np.flatnonzero([distance(v) > _ARRIVED for v in states[:-1]]), default=0)
        mesh = TimeMesh(breaks[: end + 1]).extended(breaks[end] - 4 / target.rates[0].real, target.longest_element)
        rows, late = unknowns(seed, target.space, mesh.times), mesh.times > breaks[end]
        rows[late] = target.approach(states[end], mesh.times[late] - breaks[end])
        if np.isfinite(rows).all():
            path = solved_on(PathSystem(target, initial, mesh).path(rows.ravel()), ACCURACY)
            return path if path.distance < _NEAR else None
    return None


def _distance(target: Target, states: np.ndarray) -> Callable[[np.ndarray], float]:
    fields = target.space.fields[target.states]
    peaks = np.array([np.abs(states[:, fields == field]).max(initial=0.0) for field in range(target.space.states)])
    sizes = np.maximum(target.sizes[target.states], 0.1 * peaks[fields]) + 1e-300
    return lambda v: float(np.abs((v - target.u[target.states]) / sizes).max())
