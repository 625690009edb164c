"""The times that the steps of random paths land on."""

from dataclasses import replace
from functools import partial

import numpy as np

from contfish.model.expressions.tree import Number, names
from contfish.model.layout import TIME
from contfish.model.specification import DOMAIN, Specification, State
from contfish.simulation.convergence import single_run
from contfish.simulation.feedback import closed_loop
from contfish.simulation.flow import Setup
from contfish.space.initial import Initial, Profile
from contfish.stochastic import landmarks
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.feedback import FeedbackTable
from contfish.stochastic.noise import is_noisy

_INSTANT = 1e-8  # of the time
_LEAP = 0.1  # of a control's range


def landing_times(
    diffusion: Diffusion, table: FeedbackTable, course: landmarks.StatesAlong | None, end: float
) -> np.ndarray:
    """The times to land on: landmarks in t and in the states that no chance moves, and a given course's jumps."""
    found = landmarks.times(diffusion, end, course)
    if table.entries.shape[1:3] != (1, 1):
        return found
    controls = table.entries[:, 0, 0]
    leaps = table.times[1:][(np.abs(np.diff(controls, axis=0)) > _LEAP * np.ptp(controls, axis=0)).any(axis=1)]
    return np.union1d(found, leaps[leaps < end])


def certain_states(diffusion: Diffusion, course: landmarks.StatesAlong | None, knots: np.ndarray) -> np.ndarray:
    """Just after each knot and just before the next, as pieces × 2 × states. NaN for a state that is not in `course`.

    Steps take these values there, so that each piece sees a jump from its own side.
    """
    if course is None:
        return np.full((len(knots) - 1, 2, diffusion.n), np.nan)
    instants = np.minimum(_INSTANT * knots[1:], np.diff(knots) / 4)
    t = np.column_stack([knots[:-1] + instants, knots[1:] - instants]).ravel()
    known = course(t)
    states = np.column_stack([known.get(name, np.nan * t) for name in diffusion.states])
    return np.clip(states, diffusion.minima, diffusion.maxima).reshape(-1, 2, diffusion.n)


def certain_course(diffusion: Diffusion, start: np.ndarray, end: float) -> landmarks.StatesAlong | None:
    """The course of states such as an age, which no noise or table reaches and a feature depends on; else None."""
    spec, rates = diffusion.spec, dict(zip(diffusion.states, diffusion.written, strict=False))
    known = {TIME, "pi", *diffusion.constants}
    certain = [name for name, state in spec.states.items() if not _has_noise(diffusion, name, state)]
    while reached := [name for name in certain if not names(rates[name]) <= {*known, *certain}]:
        certain.remove(reached[0])
    if not (telling := [name for name in certain if landmarks.has_features(diffusion, {name}, {TIME, *certain})]):
        return None
    used = {name for state in certain for name in names(rates[state])} | {*spec.parameters}
    parameters = {name: Number(value) for name, value in diffusion.constants.items() if name in used}
    states = {name: State({DOMAIN: rates[name]}, min=spec.states[name].min) for name in certain}
    profiles = [Profile(partial(_everywhere, start[diffusion.states.index(name)])) for name in certain]
    setup = Setup(closed_loop(Specification(spec.source, parameters, states), {}), {}, None, Initial(profiles))
    run = single_run(setup, end, None, 1e-11, 1e-9, lambda text: None)
    return lambda t: {name: column for name, column in zip(certain, run.at(t).T, strict=False) if name in telling}


def _everywhere(value: float, places: np.ndarray) -> np.ndarray:
    return np.full(len(places), value)


def _has_noise(diffusion: Diffusion, name: str, state: State) -> bool:
    return is_noisy(replace(diffusion.spec, states={name: state}), diffusion.parameters)
