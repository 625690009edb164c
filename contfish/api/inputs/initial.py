"""Read the start of a path or a simulation."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from numbers import Real
from typing import Any, Protocol

import numpy as np

from contfish.api.inputs import arguments
from contfish.api.inputs.model import Model
from contfish.errors import InputError, suggestion
from contfish.model.expressions.rewriting import ZERO
from contfish.model.maps import Map, as_map, read_map
from contfish.model.outline import Outline
from contfish.model.profiles import as_profile, check_covers, read_profile
from contfish.model.specification import DOMAIN, Specification, State
from contfish.records import PointRecord
from contfish.space.discretization import Galerkin
from contfish.space.error.resolution import is_mesh_of, stored_mesh
from contfish.space.initial import Initial, Profile
from contfish.space.meshing import first_space

StartValue = float | str | os.PathLike[str] | np.ndarray | Callable[..., Any]
"""A number, an expression, "@profile.csv", rows of the coordinates and the value, or a function of the coordinates."""

# By how much a start may pass a state's bound, relative to its size. A solved point has its own error.
_SLACK_OF_A_POINT, _ROUNDING = 1e-6, 1e-14


class GivenPoint(Protocol):
    """A `Point`. Results are built on this module, so it knows them by their record alone."""

    _record: PointRecord


StartStates = Mapping[str, StartValue] | GivenPoint | None


def point_of(start: object) -> PointRecord | None:
    """The record of a start that is a point."""
    record = getattr(start, "_record", None)
    return record if isinstance(record, PointRecord) else None


def read_initial(model: Model, galerkin: Galerkin, start: StartStates) -> Initial:
    """Read a start. A state that is not named takes the model's `initial`. Each must lie within its bounds.

    States with no mass follow the others, and those that solvers add have their own start.
    """
    every = {n: state for n, state in galerkin.space.spec.states.items() if n in model.spec.states or n.startswith("<")}
    states = [name for name, state in every.items() if not (state.mass or name.startswith("<"))]
    if point := point_of(start):
        given = {name: _of_point(model, point, name) for name in states}
    elif start is None or isinstance(start, Mapping):
        for name in set(start or ()) - set(states):
            if name in every and every[name].mass:
                raise InputError(f"start, {name}: with mass = 0 it follows the other states at once, so it takes none.")
            advice = suggestion(str(name), states) or f" The states are {', '.join(states)}."
            raise InputError(f"start: unknown state '{name}'.{advice}")
        given = {name: _profile(model, galerkin, name, (start or {}).get(name)) for name in states}
    else:
        raise InputError(f"start: expected a point, or a dict such as {{'{next(iter(states))}': 0.5}}.")
    initial = Initial(
        [given.get(name) or Profile.of_expression(galerkin, s.initial or ZERO) for name, s in every.items()]
    )
    values = initial.at(galerkin.space.mesh.probes)
    for name, column, low, high in zip(every, values.T, *galerkin.bounds, strict=False):
        if name not in given:
            continue
        slack = (_SLACK_OF_A_POINT if point else _ROUNDING) * np.abs(column).max()
        if not np.isfinite(column).all():
            raise InputError(f"start, {name}: it is not a finite number everywhere.")
        if column.min() < low - slack:
            raise InputError(f"start, {name}: it falls to {column.min():g}, below the state's min of {low:g}.")
        if column.max() > high + slack:
            raise InputError(f"start, {name}: it rises to {column.max():g}, above the state's max of {high:g}.")
    return initial


def start_of(model: Model, start: StartStates) -> np.ndarray:
    """The start of an ODE as a vector. It is read on a plain system with the model's parameters and bounds."""
    spec = model.spec
    states = {name: State({DOMAIN: ZERO}, min=state.min, max=state.max) for name, state in spec.states.items()}
    galerkin = first_space(Specification(spec.source, spec.parameters, states)).at({})
    return np.clip(read_initial(model, galerkin, start).at(np.zeros(1))[0], *galerkin.bounds)


def with_files_read(model: Any, start: Mapping[str, StartValue]) -> dict[str, StartValue]:
    """A start with rows in the place of each "@profile.csv"."""
    files = {name: value[1:] for name, value in start.items() if isinstance(value, str) and value.startswith("@")}
    files |= {name: os.fspath(value) for name, value in start.items() if isinstance(value, os.PathLike)}
    read: Callable[..., np.ndarray] = read_profile
    if isinstance(model, Model) and (region := model.spec.region):
        read = partial(read_map, axes=region.axes)
    elif isinstance(model, Model) and (interval := model.spec.domain):
        read = partial(read_profile, span=Outline(interval, model.parameters).extent[0])
    return {**start, **{name: read(file, f"start, {name}", name) for name, file in files.items()}}


def described(start: StartStates) -> Any:
    """The start as it is kept among a result's settings. Its values are in the result itself."""
    if point := point_of(start):
        return point.label
    return {
        name: float(value) if isinstance(value, Real) else value if isinstance(value, str) else "data"
        for name, value in (start.items() if isinstance(start, Mapping) else ())
    }


def _profile(model: Model, galerkin: Galerkin, name: str, value: StartValue | None) -> Profile:
    place = f"start, {name}"
    if value is None:
        if expression := model.spec.states[name].initial:
            return Profile.of_expression(galerkin, expression)
        raise InputError(f"{place}: it is missing, and {model.spec.source} has no states.{name}.initial.")
    in_file = isinstance(value, os.PathLike) or (isinstance(value, str) and value.startswith("@"))
    if isinstance(value, str | Real) and not in_file:
        text = value if isinstance(value, str) else arguments.number(value, place)
        return Profile.of_expression(galerkin, model.coefficient(text, place))
    if not model.spec.domain:
        raise InputError(f"{place}: the model has no domain, so its start is a number and not a profile.")
    if callable(value):
        return Profile(lambda s: np.zeros(len(s)) + value(*galerkin.coordinates(s).T))
    file = value[1:] if isinstance(value, str) else value if isinstance(value, os.PathLike) else None
    if region := model.spec.region:
        measured = Map(as_map(value, place, region.axes) if file is None else read_map(file, place, name, region.axes))
        outline = Outline(region, galerkin.parameters)
        measured.check_covers(outline.chart, outline.sketch, place)
        return Profile(lambda s: measured(galerkin.coordinates(s)))
    left, right = galerkin.coordinates(np.array([0.0, 1.0]))[:, 0]
    rows = as_profile(value, place) if file is None else read_profile(file, place, name, (left, right))
    check_covers(rows, left, right, place)
    return Profile.of_rows(galerkin, rows)


def _of_point(model: Model, point: PointRecord, name: str) -> Profile:
    """One state of a point, as a start. States come first among its values, in the order of its solution's columns."""
    order = [known for known in point.values if "." not in known][: point.arrays["solution"].shape[-1]]
    if point.is_cycle:
        raise InputError(f"start: {point.label} is a cycle, which has no one state. Give the states' values.")
    mesh = stored_mesh(point.arrays)
    if name not in order or (mesh.degree and not is_mesh_of(model.spec, mesh)):
        raise InputError(f"start: {point.label} has no state '{name}' that fits {model.spec.source}.")
    column = point.arrays["solution"][:, order.index(name)]
    return Profile.of_solution(mesh, column) if mesh.degree else Profile(lambda s: np.full(len(s), column[0]))


@contextmanager
def as_argument(name: str) -> Iterator[None]:
    """Let the errors of a start that is read within name another argument than `start`."""
    try:
        yield
    except InputError as error:
        raise InputError(name + str(error).removeprefix("start")) from None
