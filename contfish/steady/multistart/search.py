"""The search for all solutions of a system: Newton's method from many random starts (the multistart method).

The search ends when so many starts in a row have brought nothing new. Where starts are cheap, whole batches of them are
screened. Where each is dear, some are tried again with deflation, which finds more for each start but not for its cost.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress
from operator import itemgetter
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

import numpy as np

from contfish.continuation.newton import damped_newton
from contfish.continuation.scales import field_sizes
from contfish.continuation.system import Event, Node
from contfish.records import PointRecord
from contfish.steady import families
from contfish.steady.base import SteadyProblem, isolated_node
from contfish.steady.multistart.deflation import SAME, KnownSolutions
from contfish.steady.multistart.draws import magnitudes, near_known, row_sizes
from contfish.steady.multistart.relaxation import relaxed

if TYPE_CHECKING:  # numba is slow to import, and Equations need none
    from contfish.steady.multistart.screening import Screen, Screened

Draw = Callable[[np.random.Generator, int], np.ndarray]
"""Gives so many random guesses, in rows."""

MOST = 40
"""A search draws no more random starts when it has this many solutions."""
SMALL = 12
"""Up to so many unknowns, a start may take twice as many steps, and each unknown is guessed on its own."""

_MANY = 8  # solutions, beyond which the patience grows with their number, since each is then met more seldom
_DUST = 1e-8  # of its guess or of the other fields: a field that is smaller may be 0 but for rounding
_CROSSING = 0.02  # of each field: how far a branch may lie from the chord between two of its points, on a coarse mesh
_UNDERFLOW = 1e-290  # what Newton's method leaves of a 0, where its steps lose their digits
_FEW = 8  # guesses that are drawn together, where each is tried on its own
_WITNESSES = 6  # points at which the Jacobian must be singular to count as singular everywhere
_MOST_DEGENERATE = 30  # unknowns, beyond which Gauss–Newton spends its time on SVDs, and screening saves nothing
_REMEMBERED = 20  # invalid solutions, since a model of many species has countless ones


@dataclass
class Solution:
    """A solution that a search has found. Its `relatives` are the further finds on the same continuum."""

    u: np.ndarray
    family: int = 0
    """The dimension of the continuum that it belongs to."""
    relatives: list[np.ndarray] = field(default_factory=list)

    def recorded(self, problem: SteadyProblem) -> tuple[Node, PointRecord] | None:
        """The node and the record. None if the equations have no derivative here, and so no stability to report."""
        node = isolated_node(problem, self.u, 0.0)
        if not np.isfinite(node.jacobian.solve(self.u * 0)).all():
            return None
        event = Event(measures={"family": self.family} if self.family else {})
        return node, problem.record(node, problem.indicators(node.x, node.jacobian), event)


@dataclass(frozen=True)
class Found:
    """The outcome of a search."""

    points: tuple[PointRecord, ...]
    """From the best to the worst."""
    exhausted: bool
    """Whether the search ended because it found no more, and not at its limit."""
    obstacles: tuple[str, ...] = ()
    """Why solutions that were found, and that a user would miss, are not among the points."""


class Crossing(NamedTuple):
    """The place at which a traced branch passes the parameters of a search: a fraction of the way between points."""

    before: PointRecord
    after: PointRecord
    fraction: float

    def guess(self, unknowns: Callable[[PointRecord], np.ndarray]) -> np.ndarray:
        return (1 - self.fraction) * unknowns(self.before) + self.fraction * unknowns(self.after)


P = TypeVar("P", bound=SteadyProblem, covariant=True)


class Search(Generic[P]):
    """The distinct solutions that have been found. The last few that are not `valid` are kept apart.

    With a `screen`, only the starts that end somewhere new go on to the careful solver, unless they are
    `excluded`: so far from valid that no care would change it.
    """

    def __init__(
        self,
        problem: P,
        p: float,
        valid: Callable[[np.ndarray], bool],
        screen: "Screen | None" = None,
        excluded: Callable[[np.ndarray], bool] = lambda u: False,
    ) -> None:
        self.problem, self.p, self.valid, self._screen, self._is_excluded = problem, p, valid, screen, excluded
        self.found: list[Solution] = []
        self._invalid: list[np.ndarray] = []
        self._singular: int | None = 0
        """At how many guesses the Jacobian was singular; None once it was regular at one."""
        self._known: KnownSolutions | None = None
        self._tried = 0
        self.has_met_continuum = False
        """Whether two finds have proved to lie on one continuum."""

    @property
    def batch(self) -> int:
        """How many guesses are best tried together."""
        return max(_FEW, 2 * self._screen.batch) if self._screen else _FEW

    @property
    def solutions(self) -> np.ndarray:
        """The valid solutions, in rows."""
        return np.array([solution.u for solution in self.found])

    def besides(self, known: np.ndarray) -> list[Solution]:
        """The solutions but for those that rows of `known` approximate. A row that is near several excuses none."""
        if not (len(known) and self.found):
            return self.found
        rows, fields = self.solutions, self.problem.fields
        allowed = _CROSSING * row_sizes(rows, fields) + _DUST**2 * np.abs(rows).max(axis=1, keepdims=True)
        near = (np.abs(known[:, None] - rows) <= allowed).all(axis=2)
        return list(compress(self.found, ~near[near.sum(axis=1) == 1].any(axis=0)))

    def invalid(self) -> list[np.ndarray]:
        """The last solutions that were not valid. Those that were only screened are solved for now."""
        solved = (damped_newton(self.problem, u, self.p, 30).u for u in self._invalid)
        return [u for u in solved if u is not None and not self.valid(u)]

    def attempt(self, guess: np.ndarray) -> bool:
        """Start from a guess. True if that gave a new valid solution."""
        return (u := self._solve(guess)) is not None and self.add(u)

    def attempts(self, guesses: np.ndarray, deflate: bool = False) -> Iterator[bool]:
        """Yield for each guess whether it gave a new valid solution.

        With `deflate`, every third that is not screened has a second try, steered away from the known solutions.
        """
        degenerate = self._is_degenerate(guesses)
        if self._screen is None or not len(guesses) or (degenerate and guesses.shape[1] > _MOST_DEGENERATE):
            for guess in guesses:
                self._tried += 1
                yield self.attempt(guess) or (deflate and self._tried % 3 == 1 and self._deflated(guess))
            return
        screens = (self._screen.least_squares, self._screen) if degenerate else (self._screen,)
        for news in zip(*(self._sifted(screen(guesses), guesses) for screen in screens), strict=True):
            yield any(news)

    def _deflated(self, guess: np.ndarray) -> bool:
        """Start from a guess with the known solutions deflated. A continuum cannot be."""
        if not (self._known and self.found) or self.found[0].family:
            return False
        u = damped_newton(self.problem, guess, self.p, 30, self._known.deflation, self._knows).u
        return u is not None and self.add(u)

    def _sifted(self, ends: "Screened", guesses: np.ndarray) -> Iterator[bool]:
        """Yield for each screened start whether it gives a new valid solution. Each place is examined only once."""
        points, errors, news = ends
        if self._known:
            news[news] = ~self._known.hold(points[news], errors[news])
        for i in range(len(guesses)):
            if not news[i]:
                yield False
                continue
            allowed = SAME * field_sizes(points[i], self.problem.fields) + np.minimum(errors[i], errors[news])
            news[news] = (np.abs(points[news] - points[i]) > allowed + errors[news]).any(axis=1)
            yield self._examine(points[i], errors[i], guesses[i])

    def _examine(self, end: np.ndarray, error: np.ndarray, guess: np.ndarray) -> bool:
        """Solve carefully from where a guess was screened to, unless that is plainly not valid. True if it is new."""
        if self._knows(end):
            return False
        dust = error + _DUST * np.maximum(np.abs(guess), np.abs(end).max())
        if self._is_excluded(end) and self._is_excluded(np.where(np.abs(end) > dust, end, 0.0)):
            self._keep(end)
            return False
        # A solution with a field at 0 may be singular, and then approached only slowly.
        rounded = np.where(np.abs(end) > error, end, 0.0)
        return self.attempt(end if self.problem.residual(rounded, self.p).any() else rounded)

    def follow(self, guess: np.ndarray, relax: bool) -> bool:
        """Start from a guess that a user gave. With `relax`, the dynamics are followed where Newton's method fails.

        A guess at 0 often lies on a singularity, such as that of sqrt(x² + y²), so its neighbours are tried too.
        """
        fields = self.problem.fields
        sizes = field_sizes(guess, fields)
        nudge = np.where(sizes > 0, sizes, sizes.max() or 1.0) * (1 + 0.5 * np.sin(1.0 + fields))
        for start in (guess, guess + 1e-7 * nudge, guess + 1e-3 * nudge):
            u = self._solve(start)
            # The totals of a network of reactions are met by negative amounts too, which no start leads to.
            if u is not None and self.problem.held and guess.min() >= 0 > u.min():
                u = next(v for v in (relaxed(self.problem, start, self.p), u) if v is not None)
            if u is not None:
                if self.add(u):
                    return True
                if self.valid(u):
                    return False
                break
        u = relaxed(self.problem, guess + 1e-7 * nudge, self.p) if relax else None
        return u is not None and self.add(u)

    def _solve(self, guess: np.ndarray) -> np.ndarray | None:
        """The careful solver, which settles each field to its own size. A start that fails is just one of many."""
        problem, p = self.problem, self.p
        if not np.isfinite(problem.residual(guess, p)).all():
            return None
        u = families.nearest_solution(problem, guess, p) if self._is_degenerate([guess]) else None
        if u is None:
            u = damped_newton(problem, guess, p, 100 if len(guess) <= SMALL else 40, suffices=self._knows).u
        return u

    def add(self, u: np.ndarray) -> bool:
        """Keep a solution. True if it is valid and new, and lies on no continuum that is known."""
        u = np.where(np.abs(u) < _UNDERFLOW, 0.0, u)
        if self._knows(u) or self._underflows(u):
            return False
        if not self.valid(u):
            self._keep(u)
            return False
        continua = [known for known in self.found if known.family]
        if continua and families.is_singular(self.problem, u, self.p):
            for _, known, nearest in sorted((self._nearest(u, known) for known in continua), key=itemgetter(0)):
                if families.connected(self.problem, nearest, u, self.p):
                    known.relatives.append(u)
                    self.has_met_continuum = True
                    return False
        self._keep(Solution(u, families.dimension(self.problem, u, self.p)))
        return True

    def _keep(self, find: Solution | np.ndarray) -> None:
        """Remember a valid solution, or the unknowns of one that is not."""
        if isinstance(find, Solution):
            self.found.append(find)
        else:
            self._invalid = [*self._invalid[-_REMEMBERED:], find]
        self._known = KnownSolutions([*self.solutions, *self._invalid], len(self.found), self.problem.fields)

    def _nearest(self, u: np.ndarray, continuum: Solution) -> tuple[float, Solution, np.ndarray]:
        """The known member that differs from u by the least factors, and as few signs as can be, with that distance."""
        members = np.array([continuum.u, *continuum.relatives])
        own, theirs = field_sizes(u, self.problem.fields), row_sizes(members, self.problem.fields)
        least = np.maximum(np.minimum(own, theirs), 1e-12 * np.maximum(own, theirs)) + 1e-300
        distances = (np.log1p(np.abs(members - u) / least) + 30 * (members * u < 0)).sum(axis=1)
        return distances.min(), continuum, members[distances.argmin()]

    def _is_degenerate(self, guesses: Iterable[np.ndarray] = ()) -> bool:
        """Whether the Jacobian is singular everywhere, as told beside the first guesses at which F is defined.

        One would not tell, since a control that rests on a bound may make it singular there alone.
        """
        problem = self.problem
        for guess in guesses:
            if self._singular is None or self._singular >= _WITNESSES:
                break
            if np.isfinite(problem.residual(guess, self.p)).all():
                generic = (guess + 0.1) * (1 + 0.1 * np.sin(1.0 + problem.fields))
                self._singular = self._singular + 1 if families.is_singular(problem, generic, self.p) else None
        return bool(self._singular)

    def _knows(self, u: np.ndarray) -> bool:
        return self._known is not None and bool(self._known.hold(u[None])[0])

    def _underflows(self, u: np.ndarray) -> bool:
        """Whether u lies so far out that an equation such as x·exp(−x) = 0 holds in floating point, and is flat."""
        if len(u) > SMALL:
            return False
        flat = ~self.problem.jacobian(u, self.p).dense().any(axis=1)
        flat &= self.problem.residual(u * 1.001 + 1e-9, self.p) == 0
        return any(self.problem.residual(u * 0.5**k, self.p)[flat].any() for k in range(1, 40 * flat.any()))


def explore(search: Search, draw: Draw, patience: int, deflate: bool = True) -> None:
    """Try random guesses until `patience` of them in a row bring nothing new, or the limit is met."""
    random, idle = np.random.default_rng(len(search.found)), 0

    def left() -> int:
        return round(patience * max(1.0, len(search.found) / _MANY)) - idle

    while left() > 0 and len(search.found) < MOST:
        # A few more than are sure to be needed cost less than a further batch.
        spare = max(patience // 8, _FEW if search.batch > _FEW else 0)
        for new in search.attempts(draw(random, min(left() + spare, search.batch)), deflate):
            idle = 0 if new else idle + 1 + 4 * search.has_met_continuum
            if len(search.found) >= MOST or (search.has_met_continuum and left() <= 0):
                return


def guessed_solution(problem: SteadyProblem, guess: np.ndarray) -> PointRecord | None:
    """The solution that a user's guess leads to, if any."""
    search = Search(problem, 0.0, lambda u: True)
    recorded = search.found[0].recorded(problem) if search.follow(guess, relax=problem.held > 0) else None
    return recorded[1] if recorded else None


def solutions_near(problem: SteadyProblem, guess: np.ndarray, effort: float, known: Sequence[Crossing] = ()) -> Found:
    """Search a system of which nothing is known but a guess. Many unknowns are moved all together."""
    search = Search(problem, 0.0, lambda u: True)
    size = len(guess) if len(guess) <= SMALL else 1

    def draw(random: np.random.Generator, count: int) -> np.ndarray:
        if search.found and random.random() < 0.5:
            return near_known(random, count, search.solutions, problem.fields)
        signs = random.choice([-1, 0, 1], (count, size), p=[0.4, 0.1, 0.5])
        return guess * random.integers(2, size=(count, 1)) + signs * magnitudes(random, count, size, guess)

    crossings = np.array([crossing.guess(lambda point: point.arrays["solution"][0]) for crossing in known])
    list(search.attempts(crossings))
    search.follow(guess, relax=problem.held > 0)
    explore(search, draw, round(effort * (150 * size**0.5 if size == len(guess) else 20)))
    recorded = filter(None, (solution.recorded(problem) for solution in search.besides(crossings)))
    return Found(ranked(point for _, point in recorded), len(search.found) < MOST)


def ranked(points: Iterable[PointRecord]) -> tuple[PointRecord, ...]:
    """Sort points by their profit; without one, the stable and then the large first. Rounding decides no tie."""

    def rank(point: PointRecord) -> tuple[float, ...]:
        merit = -float(f"{point.values['profit']:.9g}") if point.has_value else 0
        count = point.instability
        return merit, count, *(-float(f"{value:.6g}") for value in point.values.values())

    return tuple(sorted(points, key=rank))
