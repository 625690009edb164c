"""Find a model's steady states with no guess from the user."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from contfish import threads
from contfish.continuation.newton import damped_newton
from contfish.continuation.scales import field_sizes
from contfish.model import layout
from contfish.records import PointRecord
from contfish.space.discretization import Discretization
from contfish.space.error import resolution
from contfish.space.mesh import Mesh
from contfish.space.meshing import DEGREE, search_space
from contfish.space.outputs.quantities import Quantities
from contfish.steady import families, obstacles, rings
from contfish.steady.base import SteadyProblem
from contfish.steady.conserved.totals import has_start
from contfish.steady.multistart.guesses import FEW_STATES, Guesses
from contfish.steady.multistart.relaxation import relaxed
from contfish.steady.multistart.screening import Screen, can_screen
from contfish.steady.multistart.search import MOST, SMALL, Crossing, Found, Search, Solution, explore, ranked
from contfish.steady.neutral import Neutral, Pinned
from contfish.steady.problem import ModelProblem

_SPURIOUS = 1e-2  # a state with a greater error on the finest mesh belongs to the mesh, not to the model
_PATIENCE = (100, 60)  # starts in a row that may find nothing, for one state: of an ODE, and on a domain
_INFORMED, _WIDE = 1.5, 3  # times that, for the later guesses; and where they must find patterns, or a first state
_PATTERNED = (250, 500)  # unknowns, up to which the search's mesh is refined: on an interval, and on a region
_THINNED, _FEWEST_ELEMENTS = 512, 16  # the unknowns of a search that stands in for a fine interval, and its elements
_ROUNDS = 50  # that a start is screened for
_SCREENED = 1e-8  # Newton's last step then leaves a start close enough to tell its solution from any other
_PLAINLY = 1e-3  # of a field's size: a screened state that is so far beyond a bound stays there when it is solved for
_MOST_COMMUNITIES = 128  # all those of seven species
_STEADY = 1e-12  # of the slowest ordinary rate: a drift that is mere rounding
_NO_DERIVATIVE = "a steady state is left out, since the equations have no derivative there, as a root has none at 0."
_MARGIN = 0.1  # of its profit, that refining a state is taken never to add


def guessed_state(problem: SteadyProblem) -> PointRecord | None:
    """The state that the model's `guess` leads to, to start from. It may lack its error.

    Where totals are held and there is no guess, it is the one that the `initial` state settles in.
    """
    assert isinstance(problem, ModelProblem)
    plain = not problem.space.spec.objective
    if type(problem) is ModelProblem and not resolution.adaptive(problem.space):
        problem = ModelProblem(problem.space, replace(problem.settings, estimated=False))
    for space in dict.fromkeys([search_space(problem.space), problem.space]):
        search = search_on(problem.on(space))
        guesses, random = Guesses(search.problem.galerkin(0.0)), np.random.default_rng(0)
        started = problem.held > 0 and has_start(space.spec)
        for attempt in range(10 if guesses.given else int(started)):
            # Costates that do not suit the guess would throw Newton's method far from it.
            guess = guesses.written(random, initial=not guesses.given, settle=attempt < 5)
            if not guesses.given and (settled := relaxed(search.problem, guess, 0.0)) is not None:
                guess = settled
            if search.attempt(guess) if attempt else search.follow(guess, relax=problem.held > 0):
                here, (found,) = search.problem, search.found
                pinned = plain and space.spec.dimension == 1 and not _has_rings(problem)
                return (_pinned(here, found.u) if pinned else None) or resolved(here, found, problem)
    return None


def _pinned(problem: ModelProblem, guess: np.ndarray) -> PointRecord | None:
    """The state with its neutral modes left where the guess has them. None if it has none, or is not steady there."""
    while True:
        galerkin = problem.galerkin(0.0)
        if not np.isfinite((jacobian := galerkin.jacobian(guess)).solve(0 * guess)).all():
            return None
        eigenvalues = SteadyProblem.indicators(problem, np.append(guess, 0.0), jacobian).spectrum
        problem = problem.holding(problem.totals, Neutral.among(eigenvalues, problem.neutral))
        if (u := damped_newton(problem, guess, 0.0).u) is None or not (recorded := Solution(u).recorded(problem)):
            return None
        node, record = recorded
        if not (finer := problem.refined(node, record)):
            break
        problem, guess = finer, finer.adopt(problem, node.x)[:-1]
    if not isinstance(node.jacobian, Pinned) or not problem.neutral:
        return None
    drift = field_sizes(node.jacobian.drive(problem.residual(u, 0.0)), problem.fields)
    rate = np.sort(np.abs(eigenvalues))[len(problem.neutral.unstable)]
    return record if (drift <= _STEADY * rate * field_sizes(u, problem.fields)).all() else None


def all_states(
    problem: SteadyProblem, effort: float = 1.0, best: bool = False, known: Sequence[Crossing] = ()
) -> Found:
    """Search on one coarse mesh, then refine each find on its own. The search is seeded, so it repeats.

    `effort` scales the number of random starts. States that are `known` are left out, and with `best` those that
    cannot be the best.
    """
    assert isinstance(problem, ModelProblem)
    spec = problem.space.spec
    if not has_start(spec):  # any totals are as good as any others
        problem = problem.holding(None)
    search = search_on(problem.on(_search_space(problem.space)))
    patience = effort * _PATIENCE[bool(spec.domain)] * len(spec.states) ** 0.5
    if spec.region:  # each attempt is dear
        patience *= np.clip(150 / search.problem.space.size, 0.1, 0.5)
    list(search.attempts(_guesses_at(known, search.problem.space)))
    _try_own_starts(search)
    _try_constants(search, patience)
    search = _on_fine_enough_mesh(search, problem.space)
    guesses = Guesses(search.problem.galerkin(0.0))
    if spec.domain or not search.found:
        patience *= _WIDE
    elif not search.has_met_continuum:  # on one, most starts end somewhere new, and so are dear
        patience *= _INFORMED
    explore(search, partial(guesses.informed, search=search), round(patience))
    _try_variants(search, guesses)
    finds = search.besides(_guesses_at(known, search.problem.space))
    outcomes = list((_contenders if best and spec.objective else _refined)(search.problem, finds, problem))
    points = ranked(distinct((each for each in outcomes if isinstance(each, PointRecord)), _has_rings(problem)))
    reasons = [each for each in outcomes if isinstance(each, str) and not (points and each == _NO_DERIVATIVE)]
    # States beyond a bound are common, as negative stocks are. They matter only if none within will do.
    wanting = not known and not any(point.defect <= point.family for point in points)
    beyond = obstacles.beyond_bounds(search.problem, search.invalid(), saddles=bool(points)) if wanting else ()
    return Found(points, len(search.found) < MOST, (*dict.fromkeys(reasons), *beyond))


def _guesses_at(crossings: Sequence[Crossing], space: Discretization) -> np.ndarray:
    """The crossings as rows of unknowns. Points that do not keep all of the fields give none."""

    def unknowns(point: PointRecord) -> np.ndarray:
        return np.asarray(space.carried(point.arrays["solution"][None], resolution.stored_mesh(point.arrays))[0])

    whole = (each for each in crossings if each.before.arrays["solution"].shape[1] == space.width)
    return np.array([crossing.guess(unknowns) for crossing in whole])


def _try_own_starts(search: Search[ModelProblem]) -> None:
    """Start from the model's `guess` and its `initial` state. A plain system is also let run from them."""
    spec, random = search.problem.space.spec, np.random.default_rng(0)
    guesses, states = Guesses(search.problem.galerkin(0.0)), spec.states.values()
    if any(state.guess or state.costate_guess for state in states):
        search.follow(guesses.written(random), relax=not spec.objective)
    if any(state.initial for state in states):
        start = guesses.written(random, initial=True)
        # The start of a best path need not lie near a steady state, so it deserves no more care than any other guess.
        list(search.attempts(start[None])) if spec.objective else search.follow(start, relax=True)


def _try_constants(search: Search[ModelProblem], patience: float) -> None:
    """Start from guesses that are the same everywhere, and that need no known solution."""
    spec, guesses = search.problem.space.spec, Guesses(search.problem.galerkin(0.0))
    explore(search, guesses.flat, round(patience), deflate=False)
    list(search.attempts(guesses.zero()[None]))
    if not (spec.objective or spec.domain or has_start(spec)) and len(spec.states) > FEW_STATES:
        search.follow(guesses.unit(), relax=True)  # random starts seldom have all of many states within reach
    if guesses.steered:
        fraction = min(1.0, FEW_STATES / len(spec.states)) ** 2 / (4 if spec.domain else 2)
        explore(search, guesses.sustained, max(1, round(fraction * patience)), deflate=False)


def _try_variants(search: Search[ModelProblem], guesses: Guesses) -> None:
    """Start from the variants of each solution, and of each that is found so, until more and more species are gone."""
    done = 0
    while solutions := search.found[done:MOST]:
        done += len(solutions)
        rows = guesses.variants(np.array([solution.u for solution in solutions]))
        for first in range(0, len(rows), search.batch):
            for _ in search.attempts(rows[first : first + search.batch]):
                if len(search.found) >= _MOST_COMMUNITIES:
                    return


def _refined(problem: ModelProblem, finds: list[Solution], own: ModelProblem) -> list[PointRecord | str | None]:
    """Refine all finds. On a fine interval that is mostly compiled work, which the cores share."""
    if not _stands_in(problem.space, own.space):
        return [_outcome(problem, find, own) for find in finds]
    coarse = [find.recorded(problem) for find in finds]

    def outcome(i: int) -> PointRecord | str | None:
        apart = own.on(own.space.of(own.space.spec, own.space.kernel))  # it shares no cache with another
        if recorded := coarse[i]:
            apart.tracker.expect(recorded[1].arrays["eigenvalues"])
        return _outcome(problem, finds[i], apart)

    return threads.each(outcome, range(len(finds)))


def _contenders(problem: ModelProblem, finds: list[Solution], own: ModelProblem) -> Iterator[PointRecord]:
    """Refine the finds by their profit on the search's mesh, until the rest lie far behind."""
    profits, highest = [problem.values(find.u, 0.0)[layout.PROFIT] for find in finds], -np.inf
    for i in np.argsort(np.negative(profits)):
        if profits[i] < highest - _MARGIN * abs(highest):
            return
        if point := resolved(problem, finds[i], own):
            highest = max(highest, point.values[layout.PROFIT])
            yield point


def _stands_in(searched: Discretization, own: Discretization) -> bool:
    """Whether the search's mesh stands in for an interval with many more `elements`."""
    return not (own.spec.region or resolution.adaptive(own)) and searched is not own


def _has_rings(problem: ModelProblem) -> bool:
    return bool(problem.space.spec.domain and problem.space.spec.domain.joined)


def search_on(problem: ModelProblem) -> Search[ModelProblem]:
    """An empty search for the states within the model's bounds, which screens its starts in batches if it can."""
    # On a coarse mesh a steep profile may undershoot a bound that it keeps on a fine one.
    slack = 0.05 if problem.space.mesh.degree else 1e-9
    kind = _RingSearch if _has_rings(problem) else Search
    galerkin, rounds = problem.galerkin(0.0), _ROUNDS * (2 if problem.space.size <= SMALL else 1)
    screen = Screen(galerkin, rounds, _SCREENED) if can_screen(galerkin) and not problem.neutral else None
    margin = partial(_margin, problem)
    return kind(problem, 0.0, lambda u: margin(u) > -slack, screen, lambda u: margin(u) < -slack - _PLAINLY)


class _RingSearch(Search[ModelProblem]):
    """A search on a periodic domain, which keeps only one of the turns of each pattern."""

    def add(self, u: np.ndarray) -> bool:
        galerkin, mesh = self.problem.galerkin(0.0), self.problem.space.mesh
        if self._knows(u) or not rings.turns_freely(galerkin, u):  # rounding about 0 is no pattern
            return super().add(u)
        new, *known = ((mesh, galerkin.nodal(v[None])[0]) for v in (u, *(found.u for found in self.found)))
        # Where a stock is conserved as well, patterns of every size are joined, and cannot be told apart.
        if self._is_degenerate() or not self.valid(u) or any(rings.same_but_turned(new, other) for other in known):
            return False
        self._keep(Solution(u, family=len(rings.free_axes(galerkin, u))))
        return True


def _margin(problem: ModelProblem, u: np.ndarray) -> float:
    return problem.margin(np.append(u, 0.0), np.append(field_sizes(u, problem.fields), 1.0) + 1e-300)


def _search_space(space: Discretization) -> Discretization:
    """The discretization to search on. An interval with many `elements` is searched with a few of a high degree."""
    if not isinstance(space.mesh, Mesh) or resolution.adaptive(space) or not space.spec.domain:
        return search_space(space)
    elements = max(_FEWEST_ELEMENTS, _THINNED // (DEGREE * space.width))
    coarse = space.on(Mesh(np.linspace(0, 1, elements + 1), DEGREE))
    return coarse if 2 * coarse.size < space.size else space


def _on_fine_enough_mesh(search: Search[ModelProblem], own: Discretization) -> Search[ModelProblem]:
    """The search, moved to a mesh that holds the unstable waves of the known states, of which patterns are made.

    A mesh that stands in for the model's `own` fixed one must also hold those states themselves.
    """
    stands_in = _stands_in(search.problem.space, own)
    most = own.size if stands_in else _PATTERNED[bool(own.spec.region)] if resolution.adaptive(own) else 0
    while search.found and (space := (problem := search.problem).space).size < most:
        marked = np.asarray(resolution.hides_modes(problem.galerkin(0.0), search.solutions).any(axis=0))
        if not (marked.any() or stands_in):
            break
        finer = space.on(space.mesh.bisected(marked)) if space.spec.region else space.halved
        following, moved = search_on(problem.on(own if stands_in and finer.size >= most else finer)), False
        for solution in search.found:
            guess = following.problem.adopt(problem, np.append(solution.u, 0.0))[:-1]
            if following.attempt(guess):
                change = np.abs(following.found[-1].u - guess)
                moved |= bool((change > _SPURIOUS * field_sizes(guess, following.problem.fields)).any())
        if not (marked.any() or moved):
            break
        search = following
    return search


def resolved(problem: ModelProblem, solution: Solution, own: ModelProblem | None = None) -> PointRecord | None:
    """The state on a mesh that meets the tolerance; None if it does not survive there, or is not valid.

    If it was found on a search mesh, `own` is the problem on the model's first mesh.
    """
    outcome = _outcome(problem, solution, own)
    return outcome if isinstance(outcome, PointRecord) else None


def _outcome(problem: ModelProblem, solution: Solution, own: ModelProblem | None) -> PointRecord | str | None:
    """The state as `resolved` gives it or, if it belongs to the model and cannot be reported, the reason."""
    u: np.ndarray | None = solution.u
    adaptive = own is None or resolution.adaptive(own.space)
    if own and (own.space.spec.region or not adaptive) and own.space.mesh != problem.space.mesh:
        if adaptive:
            own = own.on(own.space.on(problem.space.mesh.with_degree(own.space.mesh.degree)))
        problem, u = own, _solved_near(own, own.adopt(problem, np.append(solution.u, 0.0))[:-1], solution.family)
    while u is not None and (recorded := Solution(u, solution.family).recorded(problem)):
        node, record = recorded
        finer = problem.refined(node, record)
        if finer is None:
            sound = _margin(problem, u) > -10 * problem.settings.tolerance and _has_profit(problem, u)
            spurious = resolution.adaptive(problem.space) and not record.error < _SPURIOUS
            return obstacles.thin_layer(problem, record) if spurious else record if sound else None
        problem, guess = finer, finer.adopt(problem, node.x)[:-1]
        doubtful = len(guess) > families.LARGEST and not record.error < _SPURIOUS
        if doubtful and rings.turns_freely(problem.galerkin(0.0), guess):
            return None  # only the pin holds it still
        u = _solved_near(problem, guess, solution.family)
    return None if u is None else _NO_DERIVATIVE


def _solved_near(problem: ModelProblem, guess: np.ndarray, family: int) -> np.ndarray | None:
    if rings.turns_freely(problem.galerkin(0.0), guess):
        return rings.pinned_solution(problem.galerkin(0.0), guess)
    return families.nearest_solution(problem, guess, 0.0) if family else damped_newton(problem, guess, 0.0).u


def _has_profit(problem: ModelProblem, u: np.ndarray) -> bool:
    objective = problem.space.spec.objective
    return not objective or not np.isnan(Quantities(problem.galerkin(0.0), u[None]).objective[0])


def distinct(points: Iterator[PointRecord], periodic: bool = False) -> list[PointRecord]:
    """The points without repeats, since two finds on the coarse mesh may become one state."""
    kept: list[PointRecord] = []
    for point in points:
        same = _same_pattern if periodic and point.family else same_state
        if "error" not in point.measures or not any(same(point, other) for other in kept):
            kept.append(point)
    return kept


def _same_pattern(a: PointRecord, b: PointRecord) -> bool:
    first, second = ((resolution.stored_mesh(p.arrays), p.arrays["solution"]) for p in (a, b))
    return same_state(a, b) or rings.same_but_turned(first, second)


def same_state(a: PointRecord, b: PointRecord) -> bool:
    """Whether two solutions agree within their errors, on whatever meshes."""
    places = resolution.stored_mesh(a.arrays).probes[::10]
    first, second = (resolution.stored_mesh(p.arrays).sample(p.arrays["solution"][None], places)[0] for p in (a, b))
    sizes = np.maximum(np.abs(first), np.abs(second)).max(axis=0)
    allowed = 1e-5 + 10 * max(p.error for p in (a, b))
    return bool((np.abs(first - second) <= min(allowed, _SPURIOUS) * sizes + 1e-14 * sizes.max()).all())
