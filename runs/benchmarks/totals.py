"""A branch of optimal steady states with a total, with their defects, on a mesh and on one ten times as fine."""

from collections.abc import Iterator

from timing import Row, apart, duration, growth

import contfish as cf


def branch(elements: int) -> int:
    """Returns the number of points."""
    model = cf.Model(extends="market", domain={"elements": elements}, states={"v": {"guess": 1}})
    return len(cf.trace(model, "b", (1.5, 1.6 if elements > 2 else 1.501)))


def rows(tiny: bool) -> Iterator[Row]:
    job = "A branch of market, with a total"
    if tiny:
        yield Row(job, duration(apart(branch, 2).seconds))
        return
    small, large = (apart(branch, elements, warming=(30,)) for elements in (100, 1000))
    yield growth(f"{job}, 16,004 unknowns", small, large)
