"""Many random paths of one model under one policy, with their statistics.

Time is cut into a fixed number of intervals, and the paths into blocks of a fixed size. The random numbers of a
block in an interval follow from the seed alone: not from the policy, the number of steps or the number of threads.
An interval is cut further at each time that the steps must land on.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from contfish.kernels.batches import LANES
from contfish.progress import Listener, ProgressStep
from contfish.stochastic.diffusion import Diffusion
from contfish.stochastic.feedback import FeedbackTable
from contfish.stochastic.landmarks import StatesAlong
from contfish.stochastic.montecarlo import stepping
from contfish.stochastic.montecarlo.batches import batch_address, batch_rows
from contfish.stochastic.montecarlo.timing import certain_course, certain_states, landing_times
from contfish.threads import cores

INTERVALS = 100
QUANTILES = (5, 25, 50, 75, 95)
_SAME_TIME = 1e-12  # relative


@dataclass(frozen=True, eq=False)
class Experiment:
    """A model under a policy, from a start up to an end."""

    diffusion: Diffusion
    table: FeedbackTable
    start: np.ndarray
    end: float
    endless: bool
    """Whether `end` stands for infinity, so that the last gain is taken to go on for ever."""
    seed: int
    knots: np.ndarray | None = None
    """The times to land on, if they are to be shared with another experiment."""
    valid: np.ndarray | None = None
    """For each state, the range in which the table is the policy that it stands for."""
    times: np.ndarray | None = None
    """Those at which statistics are taken, rising. By default, 0 and the end of each interval."""

    @cached_property
    def landings(self) -> np.ndarray:
        if self.knots is not None:
            return self.knots
        found = landing_times(self.diffusion, self.table, self._course, self.end)
        return found if self.times is None else np.union1d(found, self.times[self.times <= self.end])

    @cached_property
    def reports(self) -> np.ndarray:
        """The times of the statistics."""
        return self.end * np.arange(INTERVALS + 1) / INTERVALS if self.times is None else self.times

    @cached_property
    def certain(self) -> list[np.ndarray]:
        """The states that no chance moves, for each interval. See `certain_states`."""
        return [certain_states(self.diffusion, self._course, knots) for knots in self.intervals]

    @cached_property
    def _course(self) -> StatesAlong | None:
        return certain_course(self.diffusion, self.start, self.end)

    @cached_property
    def intervals(self) -> list[np.ndarray]:
        """The ends of each, and the times to land on between them."""
        ends, times = np.linspace(0, self.end, INTERVALS + 1), self.landings
        places = times * INTERVALS / self.end
        times = times[np.abs(places - np.rint(places)) > _SAME_TIME / 2 * places]
        inner = np.split(times, times.searchsorted(ends[1:-1]))
        return [np.array([begin, *some, end]) for (begin, end), some in zip(pairwise(ends), inner, strict=True)]

    def steps(self, level: int) -> int:
        return sum(len(knots) - 1 for knots in self.intervals) * 2**level

    @cached_property
    def loop(self) -> stepping.Loop:
        diffusion = self.diffusion
        floors, proportional = diffusion.floors(self.start)
        kernels = batch_address(diffusion), diffusion.address
        discount = 0.0 if diffusion.is_moving else diffusion.discount, diffusion.is_moving
        rows = np.array(batch_rows(diffusion))
        return stepping.Loop(*kernels, self.table, floors, diffusion.maxima, proportional, *discount, rows)


@dataclass(frozen=True, eq=False)
class PathSample:
    """`values` to `held` have an entry for each path. Values are gains."""

    level: int
    values: np.ndarray
    undiscounted: np.ndarray
    final: np.ndarray
    extinct: np.ndarray
    held: np.ndarray
    series: dict[str, np.ndarray]
    extents: np.ndarray
    """For each state, the greatest mean magnitude that it has had."""
    forecasts: np.ndarray
    """After each interval: the mean value so far, plus that of the last gain going on for ever, if it is endless."""
    falls: np.ndarray
    """For each state, the end of the first interval after which it was at or below its min, or else 0, on some path."""
    astray: np.ndarray
    """After each interval, the fraction of the paths on which each state is outside the experiment's valid range."""
    value_scales: np.ndarray
    """The fractions of the discounted gains or losses that are made there. If there are none, those of the time."""
    chances: np.ndarray
    """For each of the diffusion's further outputs, which are distances, and each path: that it was ever below 0."""
    risks: np.ndarray
    """Their means so far, at each time of the statistics."""


def standard_error(outcomes: np.ndarray) -> np.ndarray:
    """The standard error of the mean along the last axis.

    It is 0 for one path, as there is just one if there is no noise.
    """
    count = outcomes.shape[-1]
    return (outcomes - outcomes[..., :1]).std(axis=-1) / np.sqrt(max(count - 1, 1))


@np.errstate(all="ignore")
def sampled(
    experiment: Experiment,
    paths: int,
    level: int,
    say: Listener,
    summarize: bool = True,
    course: bool = False,
) -> PathSample:
    """Take 2^level steps between any two knots. Memory grows with the paths, and not with the steps.

    Without `summarize` it has no series, and its `risks` over time only with `course`.
    """
    diffusion, threads = experiment.diffusion, min(cores(), 1 + paths // (4 * LANES))
    ensemble, extents = _Ensemble(experiment, paths, 2**level, threads), np.abs(experiment.start)
    rows, risks, waiting = [], [], list(experiment.reports[::-1] if summarize or course else ())

    def report(now: float) -> None:
        while waiting and waiting[-1] <= now * (1 + _SAME_TIME):
            t = waiting.pop()
            rows.extend([dict(ensemble.statistics(t))] if summarize else [])
            risks.append(ensemble.chances.mean(axis=1))

    report(0.0)
    doing = f"simulating {paths} paths in {experiment.steps(level)} steps"
    forecasts, falls, astray = (
        np.full(INTERVALS, np.nan),
        np.full(diffusion.n, np.inf),
        np.zeros((INTERVALS, diffusion.n)),
    )
    value_scales, total = np.zeros(diffusion.n), 0.0
    with ThreadPoolExecutor(threads) as pool:
        for interval in range(INTERVALS):
            say(ProgressStep(doing, interval / INTERVALS))
            knots = experiment.intervals[interval]
            stops = np.flatnonzero(np.isin(knots[1:-1], waiting)) + 1 if len(knots) > 2 else ()
            for since, until in pairwise([0, *stops, len(knots) - 1]):
                others = pool.map(partial(ensemble.advance, interval, since, until), range(1, threads))
                ensemble.advance(interval, since, until, 0)
                list(others)
                report(knots[until])
            x, t = ensemble.x, knots[-1]
            extents = np.maximum(extents, np.abs(x).mean(axis=0))
            falls = np.where((x <= diffusion.bottoms).any(axis=0), np.minimum(falls, t), falls)
            if experiment.endless:
                forecasts[interval] = (ensemble.totals[stepping.VALUE] + ensemble.factors(t) * ensemble.annuity).mean()
            if (valid := experiment.valid) is not None:
                outside = (x < valid[:, 0]) | (x > valid[:, 1])
                weights = ensemble.factors(t) * (np.abs(ensemble.responses[2 * diffusion.n]) + 1e-200)
                astray[interval], value_scales, total = (
                    outside.mean(axis=0),
                    value_scales + weights @ outside,
                    total + weights.sum(),
                )
            if not np.isfinite(extents).all():
                break
    rest = np.zeros(paths)
    if experiment.endless:
        rest = ensemble.annuity
    elif experiment.end == diffusion.horizon:
        rest = diffusion.salvage(ensemble.x)
    values, undiscounted, held = ensemble.totals[: stepping.FACTOR]
    values = values + ensemble.factors(experiment.end) * rest
    series = {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}
    outcomes = values, undiscounted + rest, ensemble.x, ensemble.extinct, held > 0
    watched = value_scales / (total or 1.0), ensemble.chances, np.reshape(risks, (len(risks), len(diffusion.further))).T
    return PathSample(level, *outcomes, series, extents, forecasts, falls, astray, *watched)


class _Ensemble:
    def __init__(self, experiment: Experiment, count: int, steps: int, threads: int) -> None:
        diffusion, n, blocks = experiment.diffusion, experiment.diffusion.n, -(-count // LANES)
        self._experiment, self._loop, self._count = experiment, experiment.loop, count
        self._knots, self._certain = experiment.intervals, experiment.certain
        keys, lives = np.random.SeedSequence(experiment.seed).spawn(2)
        self._keys = keys.generate_state(INTERVALS, np.uint64)
        place = diffusion.places(experiment.start[None], 0.0, np.zeros(diffusion.r))[0]
        watched = len(diffusion.further)
        totals = np.zeros((blocks, stepping.HAZARDS + watched, LANES))
        totals[:, stepping.FACTOR] = 1.0
        if watched:
            there = diffusion.at(experiment.start[None], 0.0, experiment.table.at(experiment.start[None], 0.0))
            totals[:, stepping.HAZARDS :] = np.where(there.out[:, self._loop.rows[-watched:]].T < 0, np.inf, 0.0)
        self._paths = stepping.Paths(
            np.tile(place[:, None], (blocks, 1, LANES)),
            np.zeros((blocks, len(self._loop.rows), LANES)),
            totals,
            np.random.default_rng(lives).exponential(size=(blocks, n, LANES)),
            np.zeros((blocks, n * LANES)),
        )
        shapes = [(len(place),), (diffusion.width,), (steps + 1, n * LANES), (n, 4, LANES), (watched, LANES), LANES]
        self._scratch = [
            stepping.ThreadBuffers(diffusion.p.copy(), *(np.zeros(s) for s in shapes)) for _ in range(threads)
        ]
        self._fractions = [blocks * thread // threads for thread in range(threads + 1)]

    @property
    def x(self) -> np.ndarray:
        return self._rows(self._paths.z[:, : self._experiment.diffusion.n]).T

    @property
    def responses(self) -> np.ndarray:
        return self._rows(self._paths.out)

    @property
    def totals(self) -> np.ndarray:
        return self._rows(self._paths.totals)

    @property
    def extinct(self) -> np.ndarray:
        """The paths on which a state rests at its min."""
        diffusion = self._experiment.diffusion
        return ((self.x <= diffusion.minima) & (self.responses[: diffusion.n].T == 0)).any(axis=1)

    @property
    def chances(self) -> np.ndarray:
        return -np.expm1(-self.totals[stepping.HAZARDS :])

    @property
    def annuity(self) -> np.ndarray:
        """What the present gain is worth, if it goes on for ever at the present discount."""
        diffusion = self._experiment.diffusion
        gains, *others = self.responses[2 * diffusion.n :]
        return gains / (np.where(others[0] > 0, others[0], np.inf) if diffusion.is_moving else diffusion.discount)

    def factors(self, t: float) -> np.ndarray:
        """The discount factor of each path at the time t."""
        return np.exp(-self._loop.discount * t) * self.totals[stepping.FACTOR]

    def advance(self, interval: int, since: int, until: int, thread: int) -> None:
        first, last = self._fractions[thread : thread + 2]
        stepping.advance(
            self._loop, self._paths, self._scratch[thread], first, last, min(self._count, LANES),
            self._keys[interval], self._knots[interval], self._certain[interval], int(since), int(until),
        )  # fmt: skip

    def statistics(self, t: float) -> Iterator[tuple[str, float]]:
        diffusion, x = self._experiment.diffusion, self.x
        quantities = dict(zip(diffusion.states, x.T, strict=True))
        if diffusion.columns or diffusion.spec.objective:
            quantities |= diffusion.reported(diffusion.at(x, t, self._experiment.table.at(x, t)))
        yield "t", t
        for name, entries in quantities.items():
            ordered = np.sort(entries)
            yield name, ordered.mean()
            yield f"{name}.sd", standard_error(ordered) * np.sqrt(len(ordered))
            yield from ((f"{name}.q{q:02}", ordered[q * len(ordered) // 100]) for q in QUANTILES)
            yield f"{name}.sample", entries[0]
        yield "extinction.risk", self.extinct.mean()

    def _rows(self, blocks: np.ndarray) -> np.ndarray:
        """Rows × paths, without the lanes that only fill the last block."""
        return blocks.transpose(1, 0, 2).reshape(blocks.shape[1], -1)[:, : self._count]
