"""What results come from, a Model or Equations: its checks, its parameters and its record."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from contfish.api.inputs import arguments
from contfish.api.inputs.model import Model
from contfish.api.inputs.support import check_supported
from contfish.errors import InputError
from contfish.model.expressions.tree import names
from contfish.model.parameters import resolve
from contfish.model.specification import Specification
from contfish.records import Origin, PointRecord
from contfish.steady.equations import Equations
from contfish.stochastic.noise import is_noisy

Source = Model | Equations

STEADY_TOLERANCE = 1e-7
REGION_TOLERANCE = 1e-4


def tolerance_for(source: Source, given: Any, default: float = STEADY_TOLERANCE) -> float:
    """The tolerance that is given, else the verb's `default`, unless the domain is a region."""
    return arguments.tolerance(given, REGION_TOLERANCE if isinstance(source, Model) and source.spec.region else default)


def checked(source: Any, verb: str) -> Source:
    if not isinstance(source, Source):
        advice = f" Did you mean cf.load({source!r})?" if isinstance(source, str) else ""
        raise InputError(f"{verb}: expected a Model or Equations, not {type(source).__name__}.{advice}")
    if isinstance(source, Model):
        check_supported(source.spec, verb)
    return source


def place_of(source: Source) -> str:
    """What messages call it."""
    return source.spec.source if isinstance(source, Model) else "Equations"


def origin_of(source: Source, **settings: Any) -> Origin:
    return Origin(source.record() if isinstance(source, Model) else None, settings)


def at_parameters(source: Source, values: Mapping[str, float]) -> Source:
    """The source with these values, where it has such parameters. One that follows others goes on doing so."""
    while differing := [name for name, now in source.parameters.items() if values.get(name, now) != now]:
        if isinstance(source, Model):
            spec = source.spec
            differing = [name for name in differing if not leaders_of(spec, name) & set(differing)]
        source = source.with_parameters({name: values[name] for name in differing})
    return source


def refuse_noise(model: Model, changed: Mapping[str, float] | None = None) -> None:
    """Refuse a model whose noise is not 0 at its parameters, with these changed. It serves verbs that know no noise."""
    if is_noisy(model.spec, resolve(model.spec, changed or {})):
        where = "".join(f" at {name} = {value:g}" for name, value in (changed or {}).items())
        raise InputError(
            f"{model.spec.source}: its noise is not 0{where}, and this computation is for models without noise. "
            "Use hjb, density or simulate, or set the noise to 0."
        )


def check_fits(source: Source, point: PointRecord) -> None:
    """Refuse a point that is a solution of other unknowns."""
    solution = point.arrays["solution"]
    if isinstance(source, Equations):
        fits = np.shape(solution) == (1, len(source.guess))
    else:
        from contfish.space.error.resolution import is_mesh_of, stored_mesh

        shown = [name for name in source.spec.unknowns if "<" not in name]
        spatial = is_mesh_of(source.spec, stored_mesh(point.arrays))
        named = [name for name in point.values if name in shown] == shown
        fits = named and spatial and solution.shape[-1] == len(source.spec.unknowns)
    if not fits:
        raise InputError(f"{point.label or 'start'}: its unknowns are not those of {place_of(source)}.")


def leaders_of(spec: Specification, name: str) -> set[str]:
    """The parameters that this one follows, directly or not."""
    direct = names(spec.parameters[name]) & set(spec.parameters)
    return direct.union(*(leaders_of(spec, leader) for leader in direct))


def is_discrete(source: Source) -> bool:
    """Whether its time runs in periods."""
    return isinstance(source, Model) and source.spec.discrete
