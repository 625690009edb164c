"""Where each name sits in the arrays that a model's compiled kernel reads and writes.

A kernel is `kernel(job, z, parameters, out)` and works on one place. `z` holds the unknown fields,
then the place (see `place_names`), then the controls that are searched for numerically.
"""

from contfish.model.specification import VOLUME, Specification

DYNAMICS = 0
"""Write the sources and the searched controls' optimality conditions, then their Jacobian by rows."""
OUTPUTS = 1
"""Write the site's `outputs`."""
HAMILTONIAN = 2
"""Write H, then for the searched controls their minima, maxima, gradient and Hessian."""
TASKS = 3
"""A job is TASKS × (the site's position) + the task."""

ALONG = 16
"""A HAMILTONIAN job plus ALONG × (i + 1) writes only what concerns searched control i: the terms of H that hold it,
its slope and its curvature; and, after the Hessian, whether H is known to be concave in it."""

TIME = "t"
COORDINATE = "x"
NORMAL = ("<n_x>", "<n_y>", "<n_z>")
"""The outward unit normal of a region's boundary."""
PROFIT = "profit"
REGULARIZATION = "<ease>"
"""A parameter that solvers add: the width of the ramp that stands for a linear control's jump."""


def centre(control: str, site: str) -> str:
    """The name of an added parameter: the fraction of its range that a linear control takes where σ is 0."""
    return f"<centre {control} {site}>"


def place_names(spec: Specification) -> tuple[str | None, ...]:
    """The names that follow the unknowns in `z`. A coordinate that the model lacks leaves its slot unnamed."""
    more = ("y", "z" if spec.dimension == 3 else None, *NORMAL) if spec.region else ()
    return (COORDINATE if spec.domain else None, TIME, *spec.fields, *more, *[VOLUME] * bool(spec.totals))


def coordinate_columns(spec: Specification) -> list[int]:
    """Where the coordinates are among the `place_names`."""
    return [0, 2 + len(spec.fields), 3 + len(spec.fields)][: spec.dimension]


def outputs(spec: Specification, site: str) -> tuple[str, ...]:
    """What is reported at a site beside the unknowns. The profit is as written: a cost, if minimized."""
    controls = [name for name, control in spec.controls.items() if site in control.sites]
    definitions = [name for name, definition in spec.definitions.items() if site in definition.sites]
    return (*controls, *definitions, *([PROFIT] if spec.objective else []))
