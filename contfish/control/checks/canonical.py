"""Checks of a path that could fail. Each is kept among its measures, as `check.NAME`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contfish.bvp.mesh import FIRST, LAST, TimeMesh
from contfish.control.bangbang.extrapolation import INSTANT
from contfish.control.checks.concavity import is_concave
from contfish.control.checks.maximum import valleys
from contfish.errors import ComputationError, InputError
from contfish.model.layout import REGULARIZATION
from contfish.records import PathRecord
from contfish.records.checks import failures
from contfish.simulation.feedback import closed_loop
from contfish.simulation.flow import Flow, Setup
from contfish.simulation.run import Run
from contfish.simulation.schedule import schedule
from contfish.space.discretization import Discretization, Galerkin
from contfish.space.error.resolution import stored_mesh
from contfish.space.initial import Initial
from contfish.space.outputs.quantities import Quantities
from contfish.steady.problem import is_derived

_REPLAYED = (1.0, 0.98, 0.5)  # fractions of the time; towards the end a stock may be used up, or a control be infinite
_RAMP = 1e-6  # the relative width over which a jump in the states is smoothed
_ASTRAY = 1e-3  # the relative distance from the path at which a simulation is put back on it
_ACCURACY = 0.1  # of a simulation's steps, relative to the tolerance. The check passes at 20 times the tolerance


def checked(record: PathRecord, space: Discretization, initial: Initial, conjugate_points: int | None) -> PathRecord:
    """Add the checks to a path that was reached. Those that rest on Pontryagin's own system need a derived one."""
    path = _Stored(space.whole.on(stored_mesh(record.arrays)).at(record.parameters), record, initial)
    spec = space.spec
    figures, notes = {"simulation": np.inf, "bounds": _margin(path)}, list[str]()
    for until in _REPLAYED:
        try:
            figures["simulation"], notes = _simulation_gap(path, until), []
            break
        except (ComputationError, InputError) as failure:
            notes = [f"its controls could not be simulated: {str(failure).removeprefix(f'{spec.source}: ')}"]
    unwritten = is_derived(spec) or (spec.is_game and not any(control.law for control in spec.controls.values()))
    if found := unwritten and valleys(path.galerkin, path.rows, path.mesh.times):
        figures["maximum"] = sum(valley.shortfall for valley in found) / path.value_scale
    if is_derived(spec):
        if not spec.depends_on_time:
            figures["hamiltonian"] = _hamiltonian_gap(path)
        if conjugate_points is not None:
            figures["conjugate_points"] = conjugate_points
        figures["concave"] = int(not found and is_concave(path.galerkin, path.rows, path.mesh.times))
    measures = {**record.measures, **{f"check.{name}": figure for name, figure in figures.items()}}
    if "value" in measures:
        measures["simulated"] = measures["value"] + path.value_scale * figures["simulation"]
    record = replace(record, measures=measures)
    return replace(record, warnings=(*record.warnings, *failures(record), *notes))


@dataclass(frozen=True)
class _Stored:
    """A path as its record holds it, so that the checks judge what the user gets."""

    galerkin: Galerkin
    record: PathRecord
    initial: Initial

    @cached_property
    def mesh(self) -> TimeMesh:
        return TimeMesh(self.record.arrays["breaks"])

    @cached_property
    def rows(self) -> np.ndarray:
        return self.galerkin.space.restricted(self.record.arrays["solution"])

    @cached_property
    def at_breaks(self) -> np.ndarray:
        """Breaks × unknowns, each field from its upwind side."""
        values, space = self.rows.reshape(self.mesh.elements, 3, -1), self.galerkin.space
        states = np.vstack([self.initial.unknowns(self.galerkin), LAST @ values])
        return np.where(space.backward, np.vstack([FIRST @ values, LAST @ values[-1]]), states)

    @cached_property
    def earnings(self) -> np.ndarray:
        """The discounted objective of each element."""
        times = self.mesh.times
        rates = Quantities(self.galerkin, self.rows, times).objective * self.galerkin.discount_factor(times)
        return (self.mesh.weights * rates).reshape(-1, 3).sum(axis=1)

    @cached_property
    def value_scale(self) -> float:
        return max(abs(self.record.value) if self.record.has_value else 0.0, float(np.abs(self.earnings).sum()), 1e-300)

    def worth(self, j: int, change: np.ndarray) -> float:
        """λᵀ·change at break j, for a change of the states that has been multiplied by the mass matrix.

        In a game it is the worth to all players together.
        """
        space = self.galerkin.space
        agent, signs = space.canonical.agent[space.fields], space.canonical.signs
        prices = sum(sign * self.at_breaks[j, agent == i] for i, sign in enumerate(signs))
        return float(space.spec.sign * prices @ change[~space.backward])


def _simulation_gap(path: _Stored, until: float) -> float:
    """What the path's controls earn in a forward simulation, less what it claims; relative.

    The simulation has its own integrator and kernel, and on an interval its own mesh. With the controls given, a
    stock may be unstable, so that the least error would grow without bound. One that has strayed is put back, and
    valued at its costate.
    """
    galerkin, space, breaks = path.galerkin, path.galerkin.space, path.mesh.breaks
    tolerance = path.record.origin.settings["tolerance"]
    last = min(int(np.searchsorted(galerkin.discount * breaks, 25.0)), int((breaks[1:] <= until * breaks[-1]).sum()))
    mesh = space.mesh.with_degree(space.mesh.degree + 1) if space.spec.dimension == 1 else space.mesh
    sizes = np.abs(galerkin.nodal(path.at_breaks)[..., : space.states]).max(axis=(0, 1))
    repairs = 0.0
    schedules = {name: schedule(space.spec, name, path.record, galerkin.parameters) for name in space.spec.controls}
    # A simulation would stop at a max, on which a path may rest. The bounds have a check of their own.
    uncapped = replace(space.spec, states={name: replace(s, max=None) for name, s in space.spec.states.items()})
    setup = Setup(closed_loop(uncapped, schedules), schedules, galerkin.discount, path.initial)
    flow = Flow(setup, Discretization(setup.spec, mesh), _RAMP)
    run = Run(flow, max(_ACCURACY * tolerance, 1e-12), np.append(sizes, path.value_scale), lambda text: None)
    for j in [*range(4, last, 4), last]:
        run.advance(breaks[j])
        planned = galerkin.nodal(path.at_breaks[[j]])
        astray = np.zeros_like(planned)
        astray[..., : space.states] = mesh.carry(flow.nodal(run.y[None, :-1]), space.mesh)
        astray[..., : space.states] -= planned[..., : space.states]
        settled = not space.spec.domain or breaks[j] > 0.02 * breaks[last]
        if j == last or (settled and (np.abs(astray[..., : space.states]) > _ASTRAY * sizes).any()):
            change = space.restricted(astray)[0]
            change = change if galerkin.mass is None else galerkin.mass @ change
            repairs += galerkin.discount_factor(breaks[j]) * path.worth(j, change)
            run.y = np.append(flow.space.carried(planned[..., : space.states], space.mesh)[0], run.y[-1])
    if run.stop:
        raise ComputationError(f"{flow.names[run.stop.state]} reaches its {run.stop.bound} at about t = {run.t:.3g}.")
    return float(run.y[-1] + repairs - path.earnings[:last].sum()) / path.value_scale


def _hamiltonian_gap(path: _Stored) -> float:
    """Along a canonical path, ρ ∫ e^(−ρt) π dt is the fall of e^(−ρt) H; to infinity, J = H(0)/ρ.

    It is taken from after the layer in which a start adjusts to its boundary conditions, or leaves a root's 0. With
    a linear control it leaves out an instant at each end, since H is not defined within an impulse.
    """
    galerkin, breaks, rho = path.galerkin, path.mesh.breaks, path.galerkin.discount
    pace = max(rho, 1 / breaks[-1])
    first = int(np.searchsorted(breaks, (0.03 if galerkin.space.spec.domain else 0.003) / pace))
    instant = INSTANT / pace * (REGULARIZATION in galerkin.parameters)
    first = max(first, int(np.searchsorted(breaks, instant)))
    last = max(first, min(len(breaks) - 2, int(np.searchsorted(breaks, breaks[-1] - instant)) - 1))

    def discounted(j: int) -> float:
        u = path.at_breaks[j]
        return galerkin.discount_factor(breaks[j]) * (
            Quantities(galerkin, u[None]).objective[0] + path.worth(j, galerkin.residual(u))
        )

    return float(discounted(first) - discounted(last) - rho * path.earnings[first:last].sum()) / float(
        pace * path.value_scale
    )


def _margin(path: _Stored) -> float:
    """The least distance of any state from its bounds, relative to its size. Without bounds it is 1."""
    nodal, (low, high) = path.record.arrays["solution"], path.galerkin.bounds
    return float(min(1.0, (np.minimum(nodal - low, high - nodal) / (np.abs(nodal).max(axis=(0, 1)) + 1e-300)).min()))
