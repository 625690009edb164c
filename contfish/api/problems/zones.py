"""Where the controls of a stored steady pattern meet their bounds."""

from contfish.api.inputs import sources
from contfish.api.inputs.model import Model
from contfish.api.problems.steady import steady_problem
from contfish.records import PointRecord
from contfish.records.path import named_regimes
from contfish.singular.steady import FRACTION_PROFILES
from contfish.steady.problem import ModelProblem
from contfish.steady.zones import edges, zoned_controls


def switches_in_space(point: PointRecord, source: sources.Source) -> dict[str, list[tuple[float, str]]]:
    """`source` has the point's parameters. A state with `FRACTION_PROFILES` is known to have one regime all over."""
    controls = zoned_controls(source.spec) if isinstance(source, Model) else []
    if not controls or "t" in point.profiles or "solution" not in point.arrays or FRACTION_PROFILES in point.arrays:
        return {}
    problem, x = steady_problem(source, stability=False).restore(point)
    assert isinstance(problem, ModelProblem)
    found = {name: edges(problem.galerkin(0.0), x[:-1], name) for name in controls}
    return {name: named_regimes(rows) for name, rows in found.items() if len(rows)}
