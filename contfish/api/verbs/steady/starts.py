"""Where a trace begins: at a model's own state, at a given point, or at the ends of a given branch."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from contfish.api.inputs import sources
from contfish.api.inputs.model import Model
from contfish.api.inputs.sources import Source
from contfish.api.inputs.variants import Ranges, Rules, Values, variant, with_constants
from contfish.api.results.branches import Branch
from contfish.api.results.points import Point
from contfish.continuation.newton import damped_newton
from contfish.errors import ComputationError, InputError
from contfish.steady.base import SteadyProblem


@dataclass(frozen=True)
class Start:
    """A model, and the point or branch of it that the caller has given, if any."""

    source: Source
    """With the parameters of the point or branch, and then those that the caller set."""
    given: Point | Branch | None
    exact: bool
    """Whether what is given solves `source` as it stands."""


def read_start(
    verb: str,
    model: Any,
    start: Any,
    parameters: Values,
    *,
    control: Rules = None,
    ranges: Ranges = None,
    cooperative: bool = False,
) -> Start:
    """Read where a verb begins. `model` is a Model or Equations, perhaps with a `start`, or a point or a branch.

    The keywords are those of `variant`.
    """
    given = model if isinstance(model, Point | Branch) else start
    if start is not None and (given is model or not isinstance(start, Point | Branch)):
        raise InputError(f"{verb}: start must be a point or a branch, and goes with a Model or Equations.")
    source = model._provenance.source if given is model else model
    point = None if given is None else given._record if isinstance(given, Point) else given._record.points[0]
    if changed := control is not None or cooperative:
        constants = {**(point.parameters if point else {}), **(parameters or {})}
        source = with_constants(source, control, constants, ranges) if isinstance(source, Model) else source
        source = variant(source, control=control, cooperative=cooperative)
    source, exact = sources.checked(source, verb), False
    if given is not None and point is not None:
        sources.check_fits(source, point)
        source = sources.at_parameters(source, point.parameters)
        exact = not parameters and ((given is model and not changed) or _same_equations(source, given))
    if parameters:
        source = source.with_parameters(dict[str, Any](parameters))
    return Start(source, given, exact)


def restored(problem: SteadyProblem, start: Start) -> tuple[SteadyProblem, np.ndarray]:
    """The given point on its own mesh, solved again if the model or its parameters are not the point's."""
    assert isinstance(start.given, Point)
    if start.given.period is not None:
        raise InputError(f"{start.given.label}: it is a cycle, not a steady state. Continue it with cycles.")
    problem, x = problem.restore(start.given._record)
    if start.exact:
        return problem, x
    p = start.source.parameters.get(problem.parameter or "", 0.0)
    found = damped_newton(problem, x[:-1], p)
    if found.failure:
        raise ComputationError(
            f"{start.given.label}: no steady state of {sources.place_of(start.source)} was found near it at these "
            f"parameters: {found.failure}. Trace it to them first, one parameter at a time."
        )
    return problem, np.append(found.last, p)


def _same_equations(source: Source, given: Point | Branch) -> bool:
    """Whether a result is one of this source. Functions cannot be compared, so Equations are taken on trust."""
    stored, own = given._provenance.origin.model, sources.origin_of(source).model
    if stored is None or own is None:
        return stored is own
    point = given if isinstance(given, Point) else given[0]
    tables = [{**record.tables, "parameters": None, "description": None} for record in (stored, own)]
    fields = stored.fields.keys() == own.fields.keys() and all(
        np.array_equal(rows, own.fields[name]) for name, rows in stored.fields.items()
    )
    first, second = (json.dumps(each, sort_keys=True) for each in tables)
    return first == second and fields and point.parameters == source.parameters
