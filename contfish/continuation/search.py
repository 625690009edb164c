"""Collect the distinct solutions that Newton's method reaches from many starts, with deflation."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np

from contfish.continuation import families
from contfish.continuation.draws import magnitudes, near_known
from contfish.continuation.newton import field_sizes, newton
from contfish.continuation.relaxation import relaxed
from contfish.continuation.steady import SteadyProblem, isolated_node
from contfish.continuation.system import Event, Node
from contfish.records import PointRecord

if TYPE_CHECKING:
    from contfish.continuation.screening import Stacked

Draw = Callable[[np.random.Generator, int], np.ndarray]
"""Gives so many random guesses, in rows."""

MOST = 40
"""A search draws no more random starts when it has this many solutions."""

_SAME = 1e-6
_SCREENED = 1e-8  # Newton's last step then leaves a start well within `_SAME` of its solution
_ROUNDS = 50
_SMALL = 12  # up to this size, Gauss–Newton is cheap enough to try whenever Newton's method fails


@dataclass
class Solution:
    u: np.ndarray
    family: int = 0
    """The dimension of the continuum that it belongs to."""
    relatives: list[np.ndarray] = field(default_factory=list)

    def recorded(self, problem: SteadyProblem) -> tuple[Node, PointRecord] | None:
        """None if the equations have no derivative here, so that there is no stability to report."""
        node = isolated_node(problem, self.u, 0.0)
        if not np.isfinite(node.jacobian.solve(self.u * 0)).all():
            return None
        event = Event(measures={"family": self.family} if self.family else {})
        return node, problem.record(node, problem.reading(node.x, node.jacobian), event)


@dataclass(frozen=True)
class Found:
    points: tuple[PointRecord, ...]
    """From the best to the worst."""
    exhausted: bool
    """Whether the search ended because it found no more, and not at its limit."""
    obstacles: tuple[str, ...] = ()
    """Why solutions that were found, and that a user would miss, are not among the points."""


P = TypeVar("P", bound=SteadyProblem, covariant=True)


class Search(Generic[P]):
    """Solutions that are not `valid` are remembered too, so that deflation steers away from them.

    If the problem's equations are also given `stacked`, guesses are screened a `batch` at a time.
    """

    def __init__(
        self,
        problem: P,
        p: float,
        valid: Callable[[np.ndarray], bool],
        stacked: "Stacked | None" = None,
        batch: int = 1,
    ) -> None:
        self.problem, self.p, self.valid, self._stacked, self.batch = problem, p, valid, stacked, batch
        self.found: list[Solution] = []
        self.invalid: list[np.ndarray] = []
        self._degenerate: bool | None = None
        self._gathered: Known | None = None
        self._tried = 0

    @property
    def solutions(self) -> np.ndarray:
        """The valid ones, in rows."""
        return np.array([solution.u for solution in self.found])

    def attempt(self, guess: np.ndarray, deflate: bool = False) -> bool:
        """Start from a guess. True if that gave a new valid solution."""
        deflation = self._known().deflation if deflate and self.found and not self.found[0].family else None
        u = self.solve(guess) if deflation is None else newton(self.problem, guess, self.p, 30, deflation, self._knows)
        return u is not None and self.add(u)

    def attempts(self, guesses: np.ndarray, deflate: bool = False) -> Iterator[bool]:
        """Yield for each guess whether it gave a new valid solution. With `deflate`, every third has a second try."""
        again = (np.arange(self._tried, self._tried + len(guesses)) % 3 == 0) & deflate
        self._tried += len(guesses)
        if self._stacked is None or not len(guesses) or self._is_degenerate(guesses):
            for guess, twice in zip(guesses, again, strict=True):
                yield self.attempt(guess) or (bool(twice) and self.attempt(guess, deflate=True))
            return
        from contfish.continuation.screening import Repulsion, screened  # numba is slow to import

        again &= bool(self.found) and not self.found[0].family
        owners = np.append(np.arange(len(guesses)), np.flatnonzero(again))
        known, repelled = self._known() if again.any() else None, np.arange(len(owners)) >= len(guesses)
        repulsion = Repulsion(known.rows, known.sizes) if known else None
        fields, rounds = self.problem.fields, _ROUNDS * (2 if guesses.shape[1] <= _SMALL else 1)
        ends, converged = screened(self._stacked, fields, guesses[owners], rounds, _SCREENED, repulsion, repelled)
        ends, owners = ends[converged], owners[converged]
        for i in range(len(guesses)):
            before = len(self.found)
            while len(own := np.flatnonzero(owners == i)):
                end = ends[own[0]]
                if not self._knows(end):
                    self.attempt(end)
                sizes = field_sizes(end, fields)  # the others that ended there are no news
                unlike = (np.abs(ends - end) > _SAME * np.maximum(sizes, 1e-12 * sizes.max())).any(axis=1)
                ends, owners = ends[unlike], owners[unlike]
            yield len(self.found) > before

    def follow(self, guess: np.ndarray, relax: bool) -> bool:
        """Like `attempt`, for a guess that a user gave. With `relax`, the dynamics are followed where Newton's fails.

        A guess at 0 often lies on a singularity, such as that of sqrt(x² + y²), so its neighbours are tried too.
        """
        fields = self.problem.fields
        sizes = field_sizes(guess, fields)
        nudge = np.where(sizes > 0, sizes, sizes.max() or 1.0) * (1 + 0.5 * np.sin(1.0 + fields))
        for start in (guess, guess + 1e-7 * nudge, guess + 1e-3 * nudge):
            u = self.solve(start)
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

    def solve(self, guess: np.ndarray) -> np.ndarray | None:
        problem, p = self.problem, self.p
        if not np.isfinite(problem.residual(guess, p)).all():
            return None
        u = families.nearest_solution(problem, guess, p) if self._is_degenerate([guess]) else None
        if u is None:
            u = newton(problem, guess, p, 100 if len(guess) <= _SMALL else 40, suffices=self._knows)
        return u

    def add(self, u: np.ndarray) -> bool:
        if self._knows(u) or self._underflows(u):
            return False
        if not self.valid(u):
            self.invalid = [*self.invalid[-20:], u]
            return False
        family = families.dimension(self.problem, u, self.p)
        for known in (known for known in self.found if known.family):
            near = sorted([known.u, *known.relatives], key=lambda member: np.abs(member - u).max())
            singular = family or families.is_singular(self.problem, u, self.p)
            if singular and families.connected(self.problem, near[0], u, self.p):
                known.relatives.append(u)
                return False
        self.found.append(Solution(u, family))
        return True

    def _is_degenerate(self, guesses: Iterable[np.ndarray]) -> bool:
        """Whether the Jacobian is singular everywhere, as told beside the first guess at which F is defined."""
        problem = self.problem
        for guess in guesses if self._degenerate is None else ():
            if np.isfinite(problem.residual(guess, self.p)).all():
                generic = (guess + 0.1) * (1 + 0.1 * np.sin(1.0 + problem.fields))
                self._degenerate = families.is_singular(problem, generic, self.p)
                break
        return bool(self._degenerate)

    def _known(self) -> "Known":
        solutions = [*(solution.u for solution in self.found), *self.invalid]
        if self._gathered is None or list(map(id, solutions)) != list(map(id, self._gathered.solutions)):
            self._gathered = Known(solutions, len(self.found), self.problem.fields)
        return self._gathered

    def _knows(self, u: np.ndarray) -> bool:
        return bool(self.found or self.invalid) and self._known().holds(u)

    def _underflows(self, u: np.ndarray) -> bool:
        """Far out, an equation such as x·exp(−x) = 0 holds in floating point, and is flat."""
        if len(u) > _SMALL:
            return False
        flat = ~self.problem.jacobian(u, self.p).dense().any(axis=1)
        flat &= self.problem.residual(u * 1.001 + 1e-9, self.p) == 0
        return any(self.problem.residual(u * 0.5**k, self.p)[flat].any() for k in range(1, 40 * flat.any()))


class Known:
    """Some solutions, of which the first are valid."""

    def __init__(self, solutions: list[np.ndarray], valid: int, fields: np.ndarray) -> None:
        self.solutions, self.rows, self._fields = solutions, np.array(solutions), fields
        self._floor = 1e-3 * field_sizes(np.median(np.abs(self.rows), axis=0), fields)
        sizes = field_sizes(np.abs(self.rows[:valid]).max(axis=0, initial=0.0), fields)
        self.sizes = np.where(sizes > 0, sizes, 1.0) * np.sqrt(len(fields))

    def holds(self, u: np.ndarray) -> bool:
        allowed = _SAME * np.maximum(field_sizes(u, self._fields), self._floor)
        return bool((np.abs(self.rows - u) <= allowed).all(axis=1).any())

    def deflation(self, u: np.ndarray, step: np.ndarray) -> float:
        """Newton's step for F·Π(1 + 1/d²), with d the distance to each known solution, is a multiple of F's.

        See Farrell, Birkisson and Funke (2015), SIAM Journal on Scientific Computing 37.
        """
        offsets = (u - self.rows) / self.sizes
        squares = (offsets**2).sum(axis=1)
        slope = (-2 * (offsets @ (step / self.sizes)) / (squares * (1 + squares))).sum()
        return float(min(max(1 / (1 - slope), -10), 10))


def explore(search: Search, draw: Draw, patience: int, deflate: bool = True) -> None:
    """Try random guesses until `patience` of them in a row bring nothing new, or the limit is met.

    With `deflate`, every third is tried a second time, steered away from the known solutions.
    """
    random, idle = np.random.default_rng(len(search.found)), 0
    while idle < patience and len(search.found) < MOST:
        # A few more than are sure to be needed cost less than a further batch.
        guesses = draw(random, min(patience - idle + patience // 4, search.batch))
        for new in search.attempts(guesses, deflate):
            idle = 0 if new else idle + 1 + 4 * any(solution.relatives for solution in search.found)
            if idle >= patience or len(search.found) >= MOST:
                return


def guessed_solution(problem: SteadyProblem, guess: np.ndarray) -> PointRecord | None:
    search = Search(problem, 0.0, lambda u: True)
    recorded = search.found[0].recorded(problem) if search.follow(guess, relax=problem.held > 0) else None
    return recorded[1] if recorded else None


def solutions_near(problem: SteadyProblem, guess: np.ndarray, effort: float) -> Found:
    """Search a system of which nothing is known but a guess. Many unknowns are moved all together."""
    search = Search(problem, 0.0, lambda u: True)
    size = len(guess) if len(guess) <= _SMALL else 1

    def draw(random: np.random.Generator, count: int) -> np.ndarray:
        if search.found and random.random() < 0.5:
            return near_known(random, count, search.solutions, problem.fields)
        signs = random.choice([-1, 0, 1], (count, size), p=[0.4, 0.1, 0.5])
        return guess * random.integers(2, size=(count, 1)) + signs * magnitudes(random, count, size, guess)

    search.follow(guess, relax=problem.held > 0)
    explore(search, draw, round(effort * (150 * size**0.5 if size == len(guess) else 20)))
    recorded = filter(None, (solution.recorded(problem) for solution in search.found))
    return Found(ranked(point for _, point in recorded), len(search.found) < MOST)


def ranked(points: Iterable[PointRecord]) -> tuple[PointRecord, ...]:
    """The highest profit first; without one, the stable and then the large. Rounding decides no tie."""

    def rank(point: PointRecord) -> tuple[float, ...]:
        merit = -float(f"{point.values['profit']:.9g}") if "value" in point.measures else 0
        count = point.measures.get("defect", point.measures.get("unstable", 0))
        return merit, count, *(-float(f"{value:.6g}") for value in point.values.values())

    return tuple(sorted(points, key=rank))
