"""Each player's best response to the others' controls along a path, by the direct search.

The others' controls become given functions of time and place, which leaves an ordinary control problem. The direct
search shares no derivation with the canonical system. So a gain that it finds disproves the equilibrium.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from contfish.bvp.mesh import COEFFICIENTS
from contfish.canonical.agents import Agent, agents, bound_players, bound_states, moved_states
from contfish.control.direct.cubature import QuadraturePoint
from contfish.control.direct.problem import ControlProblem
from contfish.control.direct.search import DirectSearch
from contfish.control.direct.symbols import Symbol
from contfish.control.spaces.kinds import spaces_for
from contfish.model import layout
from contfish.model.expressions.rewriting import ZERO, replaced
from contfish.model.expressions.tree import Expression, Name, names
from contfish.model.specification import DOMAIN, Specification, State
from contfish.progress import Listener
from contfish.records import PathRecord
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.error.resolution import stored_mesh
from contfish.space.initial import Initial
from contfish.space.outputs.accounts import known_at
from contfish.space.parameters import with_values

_GIVEN = "<given> "  # starts the name of the field that stands for a control or a state
_GUESSES = (2, 1)  # simple policies to start from, for an ODE and on a domain
_MINOR = 1e-3  # the fraction of the greatest value below which a player's own is no measure of its gain
_SHORT = 0.02  # a search whose best policy falls further short of the path has failed, and confirms nothing
_COARSE_MESH = 5e-3  # the relative gain that the search's coarse mesh of a domain may show where there is none


@np.errstate(all="ignore")
def gains(
    path: PathRecord, space: Discretization, game: Specification, initial: Initial, say: Listener
) -> dict[str, float | None]:
    """What each player is sure to gain by its best response, relative; None if the search finds it no policy.

    `space` has the equations that the path solves, on their first mesh.
    Written laws are taken as meant, so a player that has only those is left out.
    """
    added = [name for name in space.spec.parameters if name not in path.parameters]  # a regularization, or penalties
    space = with_values(space, dict(zip(added, path.arrays.get("easing", ()), strict=True)))
    plan = OpenLoopControls(path, spaces_for(space).for_direct_search(space, initial).at({}))
    found: dict[str, float | None] = {}
    values = {str(agent.name): path.players[str(agent.name)] for agent in agents(space.spec)}
    least = _MINOR * max(map(abs, values.values()))
    for agent in agents(game):
        if all(space.spec.controls[name].law for name in agent.controls):
            continue
        say(f"seeking the best response of {agent.name}")
        search = DirectSearch(ResponseProblem(plan, alone(game, agent), initial), lambda text: None)
        found[str(agent.name)] = _gain(search, plan, agent.sign * values[str(agent.name)], least)
    return found


def _gain(search: DirectSearch, plan: "OpenLoopControls", own: float, least: float) -> float | None:
    """A best response's relative gain. An unconverged policy counts, unless it may miss an end or a constraint."""
    problem = search.problem
    seeds = [] if problem.spec.domain else [search.guess_through(*plan.samples(problem.spec))]
    optima = search.optima(_GUESSES[bool(problem.spec.domain)], seeds)
    optima = [each for each in optima if each.converged or not (problem.fixed.any() or problem.spec.constraints)]
    leads = [(each.merit - own) / max(each.valued.size, abs(own), least) for each in optima]
    lead = max((lead for lead in leads if lead > -_SHORT), default=None)
    return max(lead - _COARSE_MESH, 0.0) if lead and lead > 0 and problem.spec.domain else lead


class OpenLoopControls:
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
        self._known = {site: known_at(galerkin, site, nodal, times) for site in galerkin.frame.rules}

    def samples(self, spec: Specification) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times and the states of an ODE, and the controls that this model has."""
        series = self._path.series
        states, controls = (np.column_stack([series[name] for name in own]) for own in (spec.states, spec.controls))
        return series["t"], states, controls

    def has(self, name: str, site: str) -> bool:
        return name in self._known[site]

    def function(self, name: str, site: str, point: int) -> Callable[[Symbol], Symbol]:
        """One control or state at one quadrature point, as a function of time."""
        samples = np.asarray(self._known[site][name])[:, point].reshape(-1, 3)
        coefficients, numbers = samples @ COEFFICIENTS.T, np.arange(len(self._breaks), dtype=float)
        position = ca.interpolant("position", "linear", [self._breaks], numbers)
        table = ca.interpolant("parabolas", "linear", [numbers], np.vstack([coefficients, coefficients[-1]]).ravel())

        def at(t: Symbol) -> Symbol:
            place = position(ca.fmin(ca.fmax(t, 0.0), self._breaks[-1]))
            element = ca.fmin(ca.floor(place), numbers[-2])
            (a, b, c), s = ca.vertsplit(table(element)), place - element
            return a + s * (b + s * c)

        return at


@dataclass(frozen=True, kw_only=True)
class PlannedPoint(QuadraturePoint):
    """A quadrature point at which the other players' controls are given."""

    planned: Mapping[int, Callable[[Symbol], Symbol]]
    """The entries of `place` that are functions of time."""

    def place_at(self, t: Symbol) -> Symbol:
        entries = ca.vertsplit(super().place_at(t))
        return ca.vertcat(*(self.planned[i](t) if i in self.planned else entry for i, entry in enumerate(entries)))


class ResponseProblem(ControlProblem):
    """One player's problem, in which the others' controls are coefficients."""

    def __init__(self, plan: OpenLoopControls, spec: Specification, initial: Initial) -> None:
        super().__init__(plan.galerkin.space.of(spec).at({}), initial)
        columns, axes = layout.place_names(spec), layout.coordinate_columns(spec)
        for site, points in self._points.items():
            given = {i: name.removeprefix(_GIVEN) for i, name in enumerate(columns) if name and name.startswith(_GIVEN)}
            places = self.galerkin.inputs(np.zeros((1, *self.galerkin.space.free.shape)), site=site)[0]
            coordinates = places[:, self.galerkin.space.width :][:, axes]
            for i, point in enumerate(points):
                number = int(np.abs(coordinates - point.place[axes]).sum(axis=1).argmin())
                planned = {j: plan.function(name, site, number) for j, name in given.items() if plan.has(name, site)}
                points[i] = PlannedPoint(**vars(point), planned=planned)


def alone(spec: Specification, agent: Agent) -> Specification:
    """The player's own problem. What it cannot influence is a field, whose values are to be supplied.

    That holds for states too. Under given controls they may be unstable, or end on a bound, so they are not simulated:
    each is left idle, and a field takes its place.
    """
    own = {name: spec.controls[name] for name in agent.controls if not spec.controls[name].law}
    moved, bound = moved_states(spec, agent), bound_states(spec, agent)
    given = [*(name for name in spec.controls if name not in own), *(v for v in spec.states if v not in moved)]
    fields: dict[Expression, Expression] = {Name(name): Name(_GIVEN + name) for name in given}

    def supplied(terms: Mapping[str, Expression]) -> dict[str, Expression]:
        return {site: replaced(term, fields) for site, term in terms.items()}

    def kept(name: str, state: State) -> State:
        if name not in moved:
            return replace(state, sources={DOMAIN: Name(name) if state.mass else ZERO}, min=None, max=None, final=None)
        return replace(state, sources=supplied(state.sources), final=state.final if name in bound else None)

    objective, blank = agent.objective, np.empty((0, 0)) if spec.region else np.eye(2)
    return replace(
        spec,
        states={name: kept(name, state) for name, state in spec.states.items()},
        controls={
            name: replace(k, min=k.min and replaced(k.min, fields), max=k.max and replaced(k.max, fields))
            for name, k in own.items()
        },
        definitions={},
        fields={**spec.fields, **{_GIVEN + name: blank for name in given}},
        objective=replace(
            objective,
            profits=supplied(objective.profits),
            salvage=objective.salvage and replaced(objective.salvage, fields),
        ),
        constraints={
            name: replace(each, slack=replaced(each.slack, fields))
            for name, each in spec.constraints.items()
            if agent.name in bound_players(spec, each.slack) and names(each.slack) & {*own, *moved}
        },
        players={},
    )
