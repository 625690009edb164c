"""How a cycle moves with its problem's parameter, by the implicit function theorem."""

import numpy as np

from contfish.periodic.problem import CycleProblem
from contfish.periodic.report import CycleReport
from contfish.steady.derivatives import STEP, slope, typical

_REPORT_STEP = 1e-4  # relative. It is longer than the equations', since peaks are located to fewer digits.


@np.errstate(all="ignore")
def cycle_derivatives(problem: CycleProblem, u: np.ndarray, p: float) -> dict[str, float]:
    """The derivatives of a cycle's period, its values and any `value`. Raises Rejected where it has none."""

    def reported(change: float) -> dict[str, float]:
        report = CycleReport(orbit := problem.orbit(u + change * tangent, p + change))
        worth = {} if orbit.flow.discount is None else {"value": report.value()}
        return {"period": orbit.period, **report.values(), **worth}

    column = slope(lambda change: problem.residual(u, p + change), STEP * typical(p), bool(p))
    tangent = -problem.jacobian(u, p).solve(column)
    slopes = slope(lambda change: np.array([*reported(change).values()]), _REPORT_STEP * typical(p), bool(p))
    return dict(zip(reported(0.0), map(float, slopes), strict=True))
