"""What the verbs for models with noise share: the model as a diffusion, its start, and a policy for it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.initial import StartStates, read_initial
from contfish.api.results.paths import Path
from contfish.api.results.policies import Ensemble, Policy
from contfish.api.verbs.simulate import rules_of
from contfish.errors import InputError
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.rewriting import ZERO
from contfish.model.model import Model
from contfish.model.rules import uses_costate
from contfish.model.specification import DOMAIN, Specification, State
from contfish.simulation.schedule import schedule
from contfish.space.interval.meshing import first_space
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.feedback import NO_TABLE, FeedbackTable, down_to

Control = Mapping[str, float | str] | None

_SAMPLES_OF_A_PATH = 20_000


def checked_ode(model: Any, verb: str, most_states: float = np.inf) -> Model:
    if not isinstance(sources.checked(model, verb), Model):
        raise InputError(f"{verb}: it takes a Model, and not Equations.")
    spec = model.spec
    if spec.domain:
        raise InputError(f"{spec.source}: it has a [domain], and this use of {verb} is for ODEs only.")
    if len(spec.states) > most_states:
        raise InputError(
            f"{spec.source}: it has {len(spec.states)} states, and {verb} takes at most {most_states}, since it works "
            "on a grid of the states. Use simulate to run a policy with any number of states."
        )
    return model


def diffusion_of(model: Model, control: Control, policy: Any = None, start: np.ndarray | None = None) -> Diffusion:
    """A control takes its rule in `control`, else is left to `policy`, else takes a `law` that uses no costate."""
    laws = {name: each.law for name, each in model.spec.controls.items() if each.law and policy is None}
    rules = {name: law for name, law in laws.items() if not uses_costate(law)} | rules_of(model, control)
    return Diffusion(model.spec, rules, start)


def described_control(control: Control) -> dict[str, float | str]:
    return {name: rule if isinstance(rule, str) else float(rule) for name, rule in (control or {}).items()}


def start_of(model: Model, start: StartStates) -> np.ndarray:
    """It is read on a plain system with the model's parameters and the states' bounds."""
    spec = model.spec
    states = {name: State({DOMAIN: ZERO}, min=state.min, max=state.max) for name, state in spec.states.items()}
    galerkin = first_space(Specification(spec.source, spec.parameters, states)).at({})
    return np.clip(read_initial(model, galerkin, start).at(np.zeros(1))[0], *galerkin.bounds)


def typical_state(model: Model, diffusion: Diffusion) -> float:
    """For a model of one state: a value that lies within its bounds, and tells its size if the model does."""
    (state,), low, high = model.spec.states.values(), float(diffusion.minima[0]), float(diffusion.maxima[0])
    known = [float(evaluate(e, model.parameters)) for e in (state.initial, state.guess) if e]
    return next(float(x) for x in (*known, 1.0, low / 2 + high / 2, 2 * low + 1, -2 * abs(high) - 1) if low < x < high)


def valid_range(diffusion: Diffusion, policy: Any, start: np.ndarray) -> np.ndarray | None:
    """For each state, the range that paths under a result of hjb must keep to. A start outside it is refused.

    It is open on a side where the controls have become constant. Above a floor, only the start must be within it.
    """
    if not isinstance(policy, Policy):
        return None
    arrays, ranges = policy._record.arrays, []
    controls = [arrays[name] for name in diffusion.free]
    for axis, (name, x, floor) in enumerate(zip(diffusion.states, start, diffusion.floors(start)[0], strict=True)):
        row = arrays[name]
        low, high = arrays.get(f"{name}.valid", row[[0, -1]])
        inner = row[(low <= row) & (row <= high)]
        outer = row <= inner[len(inner) // 10], row >= inner[-1 - len(inner) // 10]
        varies = [any(np.ptp(k.compress(side, axis + 1), axis + 1).any() for k in controls) for side in outer]
        ends = np.where(varies, [low, high], [-np.inf, np.inf])
        if not ends[0] <= x <= ends[1] and x != floor:
            raise InputError(
                f"start, {name}: {x:g} is outside the grid of the policy, which serves {low:.4g} to {high:.4g}. "
                "Solve hjb again from this start."
            )
        ranges.append([-np.inf if floor > -np.inf else ends[0], ends[1]])
    return np.array(ranges)


def table_of(diffusion: Diffusion, policy: Any) -> FeedbackTable:
    """The free controls, from a policy of the HJB equation or from the course of a path."""
    spec, free = diffusion.spec, diffusion.free
    if policy is None:
        for name in free:
            raise InputError(
                f"{spec.source}, controls.{name}: a simulation needs a policy for it. "
                f"Give the control as {name}=EXPRESSION, or give a result of hjb as the policy."
            )
        return NO_TABLE
    if not isinstance(policy, Policy | Path) or isinstance(policy, Ensemble):
        raise InputError(f"policy: expected a result of hjb, not {type(policy).__name__}. Expressions go in `control`.")
    if not free:
        raise InputError(f"policy: {spec.source} has no control left for it to set.")
    record = policy._record
    if isinstance(policy, Path):
        courses = [schedule(spec, name, record, {}) for name in free]
        t = record.series["t"]
        times = np.interp(np.linspace(0, len(t) - 1, _SAMPLES_OF_A_PATH), np.arange(len(t)), t)
        middles = np.append((times[:-1] + times[1:]) / 2, times[-1])
        return FeedbackTable.of(times, [], [np.array([each.at(s, np.zeros(1)) for s in middles]) for each in courses])
    own = [name.removesuffix(".start") for name in record.arrays if name.endswith(".start")]
    if own != list(diffusion.states) or not set(free) <= set(record.arrays):
        raise InputError(f"policy {record.label}: its states and controls are not those of {spec.source}.")
    rows, controls = [record.arrays[name] for name in own], [record.arrays[name] for name in free]
    floors, _ = diffusion.floors(np.array([row[len(row) // 2] for row in rows]))
    return FeedbackTable.of(record.arrays["t"], *down_to(floors, rows, controls))
