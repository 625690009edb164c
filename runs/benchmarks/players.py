"""A coastal branch with two rival countries, beside the same branch with one owner of both shores."""

import statistics
import time
from collections.abc import Iterator

from threadpoolctl import threadpool_limits
from timing import Row, duration, spread

import contfish as cf


def seconds(model: cf.Model, ends: tuple[float, float]) -> float:
    before = time.process_time()
    cf.trace(model, "c1", ends)
    return time.process_time() - before


def row(mesh: str, game: cf.Model, ends: tuple[float, float], rounds: int) -> Row:
    """A first round, which fills every cache, is not timed."""
    with threadpool_limits(1):
        laps = [(seconds(game, ends), seconds(game.cooperating(), ends)) for _ in range(rounds + 1)]
    laps = laps[1:] or laps
    ours, alone = (duration(statistics.median(each)) for each in zip(*laps, strict=True))
    ratio = f"costs {spread([two / one for two, one in laps])} of them"
    return Row(f"A branch of coastal_two_shores, {mesh}", ours, "one player", alone, ratio)


def rows(tiny: bool) -> Iterator[Row]:
    game = cf.load("coastal_two_shores")
    yield row("on its own mesh", game, (1.9, 2.1) if tiny else (0.5, 6.0), 0 if tiny else 5)
    for elements in () if tiny else (12, 32):
        yield row(f"on {elements} elements", cf.Model(extends=game, domain={"elements": elements}), (0.5, 6.0), 3)
