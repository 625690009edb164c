"""A branch with defects at 200,000 unknowns: the bistable coast as a rectangle, through a Hopf point and a fold.

It is fished along one side, so its events are those of the interval, against which their error is taken.
"""

from collections.abc import Iterator

from timing import Row, apart, duration, growth, note

import contfish as cf

RANGE = (0.075, 0.08)


def traced(model: cf.Model, most: int = 30) -> cf.Branch:
    return cf.trace(model, "rho", RANGE, max_points=most)


def coast(unknowns: int | None) -> cf.Model:
    """Of quadratic elements; the interval for None."""
    tables = {"parameters": {"rho": RANGE[0]}, "states": {"v": {"guess": "1 - 0.66 * exp(-x / 2)"}}}
    if unknowns:
        elements = round(((unknowns / 2) ** 0.5 - 1) / 2)
        tables["domain"] = {"shape": "rectangle", "y": [0, 1], "elements": elements, "degree": 2}
    return cf.Model(extends="coastal_bistable", **tables)


def summary(unknowns: int) -> tuple[int, list[int], list[float]]:
    """The points, the defects that they have, and where the events are."""
    branch = traced(coast(unknowns))
    return len(branch), sorted(set(branch["defect"].tolist())), [event["rho"] for event in branch.events]


def rows(tiny: bool) -> Iterator[Row]:
    exact = [event["rho"] for event in traced(coast(None), 100).events]
    costs = [
        apart(summary, size, warming=None if tiny else (2500,)) for size in ((600,) if tiny else (20_000, 200_000))
    ]
    for cost in costs:
        points, defects, events = cost.result
        error = max(abs(found / value - 1) for found, value in zip(events, exact, strict=True))
        note(f"{points} points with defects {defects}; the events have an error of {error:.0e}.")
    job = "A branch with defects at 200,000 unknowns"
    yield Row(job, duration(costs[0].seconds)) if tiny else growth(job, *costs)
