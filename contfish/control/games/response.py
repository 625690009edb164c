"""Each player's best response to the others' controls along a path, by the direct search.

The others' controls become given functions of time and place, which leaves an ordinary control problem. The direct
search shares no derivation with the canonical system. So a gain that it finds disproves the equilibrium.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace

import casadi as ca
import numpy as np

from contfish.control.bvp.timemesh import COEFFICIENTS
from contfish.control.direct.cubature import QuadraturePoint
from contfish.control.direct.problem import ControlProblem
from contfish.control.direct.search import DirectSearch
from contfish.control.direct.spaces import coarse_space
from contfish.control.direct.symbols import Symbol
from contfish.model import layout
from contfish.model.agents import Agent, agents, bound_states
from contfish.model.specification import Specification
from contfish.records import PathRecord
from contfish.space.accounts import known_at
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.error.resolution import stored_mesh
from contfish.space.initial import Initial

_GUESSES = (2, 1)  # simple policies to start from, for an ODE and on a domain
_COARSE_MESH = 5e-3  # the relative gain that the search's coarse mesh of a domain may show where there is none


@np.errstate(all="ignore")
def gains(
    path: PathRecord, space: Discretization, initial: Initial, say: Callable[[str], None]
) -> dict[str, float | None]:
    """What each player is sure to gain by its best response, relative; None if the search finds it no policy.

    `space` is the game on its first mesh. Written laws are taken as meant, so a player that has only those is left out.
    """
    plan, found = Plan(path, coarse_space(space, initial).at({})), dict[str, float | None]()
    for agent in agents(space.spec):
        if all(space.spec.controls[name].law for name in agent.controls):
            continue
        say(f"seeking the best response of {agent.name}")
        search = DirectSearch(ResponseProblem(plan, agent, initial), lambda text: None)
        found[str(agent.name)] = _gain(search, plan, agent.sign * path.measures[f"players.{agent.name}"])
    return found


def _gain(search: DirectSearch, plan: "Plan", own: float) -> float | None:
    spec = search.problem.spec
    seeds = [] if spec.domain else [search.guess_through(*plan.course(spec))]
    optima = [each for each in search.optima(_GUESSES[bool(spec.domain)], seeds) if each.converged]
    leads = [(each.merit - own) / max(each.valued.size, abs(own)) for each in optima]
    lead = max((lead for lead in leads if np.isfinite(lead)), default=None)
    return max(lead - _COARSE_MESH, 0.0) if lead and lead > 0 and spec.domain else lead


class Plan:
    """The controls of a path at the quadrature points of a coarse mesh: a parabola in each of its time elements.

    After an infinite horizon's last element they are those of the target.
    """

    def __init__(self, path: PathRecord, galerkin: Galerkin) -> None:
        self.galerkin, self._path, mesh = galerkin, path, galerkin.space.mesh
        nodal = stored_mesh(path.arrays).carry(path.arrays["solution"], mesh)
        self._breaks, times = path.arrays["breaks"], path.arrays["times"]
        if path.target:
            steady = stored_mesh(path.target.arrays).carry(path.target.arrays["solution"][None], mesh)
            nodal, times = np.concatenate([nodal, *[steady] * 3]), np.append(times, [times[-1]] * 3)
            self._breaks = np.append(self._breaks, 2 * self._breaks[-1])
        self._known = {site: known_at(galerkin, site, nodal, times) for site in galerkin.space.sites}

    def course(self, spec: Specification) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For an ODE: the times, the states, and the controls that this model has."""
        series = self._path.series
        states, controls = (np.column_stack([series[name] for name in names]) for names in (spec.states, spec.controls))
        return series["t"], states, controls

    def function(self, control: str, site: str, point: int) -> Callable[[Symbol], Symbol]:
        """One control at one quadrature point, as a function of time."""
        samples = np.asarray(self._known[site][control])[:, point].reshape(-1, 3)
        coefficients, numbers = samples @ COEFFICIENTS.T, np.arange(len(self._breaks), dtype=float)
        position = ca.interpolant("position", "linear", [self._breaks], numbers)
        table = ca.interpolant("parabolas", "linear", [numbers], np.vstack([coefficients, coefficients[-1]]).ravel())

        def at(t: Symbol) -> Symbol:
            place = position(ca.fmin(ca.fmax(t, 0.0), self._breaks[-1]))
            element = ca.fmin(ca.floor(place), numbers[-2])
            (a, b, c), s = ca.vertsplit(table(element)), place - element
            return a + s * (b + s * c)

        return at


@dataclass(frozen=True)
class PlannedPoint(QuadraturePoint):
    planned: Mapping[int, Callable[[Symbol], Symbol]]
    """The entries of `place` that are functions of time."""

    def place_at(self, t: Symbol) -> Symbol:
        entries = ca.vertsplit(super().place_at(t))
        return ca.vertcat(*(self.planned[i](t) if i in self.planned else entry for i, entry in enumerate(entries)))


class ResponseProblem(ControlProblem):
    """One player's problem, in which the others' controls are coefficients."""

    def __init__(self, plan: Plan, agent: Agent, initial: Initial) -> None:
        game = plan.galerkin.space
        super().__init__(game.of(spec := alone(game.spec, agent)).at({}), initial)
        names, axes = layout.place_names(spec), layout.coordinate_columns(spec)
        for site, points in self._points.items():
            given = [
                name for name in spec.fields if name in game.spec.controls and site in game.spec.controls[name].sites
            ]
            places = self.galerkin.inputs(np.zeros((1, *self.galerkin.space.free.shape)), site=site)[0]
            coordinates = places[:, self.galerkin.space.width :][:, axes]
            for i, point in enumerate(points):
                number = int(np.abs(coordinates - point.place[axes]).sum(axis=1).argmin())
                planned = {names.index(name): plan.function(name, site, number) for name in given}
                points[i] = PlannedPoint(*(getattr(point, each.name) for each in fields(point)), planned)


def alone(spec: Specification, agent: Agent) -> Specification:
    """The player's own problem. Each control that it does not choose is a field, whose values are to be supplied."""
    own = {name: spec.controls[name] for name in agent.controls if not spec.controls[name].law}
    blank, bound = np.empty((0, 0)) if spec.region else np.eye(2), bound_states(spec, agent)
    return replace(
        spec,
        states={name: state if name in bound else replace(state, final=None) for name, state in spec.states.items()},
        controls=own,
        definitions={},
        fields={**spec.fields, **{name: blank for name in spec.controls if name not in own}},
        objective=agent.objective,
        players={},
    )
