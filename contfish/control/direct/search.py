"""The direct search: local optima from several guesses, each valued by simulation and refined as far as is asked."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from contfish.bvp.mesh import TimeMesh
from contfish.control.direct.candidate import Candidate
from contfish.control.direct.charts import Boundaries
from contfish.control.direct.collocation import Attempt, optimized
from contfish.control.direct.contacts import contacts
from contfish.control.direct.guards import guarded, overdraws
from contfish.control.direct.meshes import first_mesh, refined, shortfalls
from contfish.control.direct.policies import Scales, guesses
from contfish.control.direct.problem import ControlProblem
from contfish.control.direct.replay import Valued
from contfish.control.direct.thresholds import CROSSING_ERROR, thresholds
from contfish.progress import Listener

COARSE = 1e-3
"""The relative error to which each local optimum is taken before they are compared."""
ALIKE = 0.04
"""The distance between the states of two policies below which they are the same."""

_ROUNDS = (6, 24)  # of refinement, for the search and for an answer
_MOST_UNKNOWNS = 25_000
_SEARCH_WORK, _REFINING_WORK = 600_000, 1_500_000  # iterations × unknowns
_ENDLESS = 150.0  # a horizon, in units of the slow time, by which earnings that do not fall never will
_MOST_NEW = 4  # optima that one search refines
_BREACH = 1e-5  # the most, relative, by which an iterate may break a constraint
_ASTRAY = 1e-2  # the most by which an iterate may miss its own simulation
_HORIZONS, _SHORTEST = 5, 0.01  # how many are guessed if it is chosen, and from what fraction of the latest on
_NEGLIGIBLE = 1e-8  # the fraction of what is at stake near the start that counts as no gain at all
_OVERSCALED, _RESCALINGS = 100.0, 8  # a solution is sought again if its gross value is so much less than its guess's
_PATIENCE = 3  # rounds in which an error must fall


@dataclass(frozen=True, eq=False)
class Optimum:
    """A local optimum of the direct search, with its simulated value and the error of that."""

    valued: Valued
    error: float
    """The absolute error of the gain: what the simulation leaves in doubt, and what a finer policy may add."""
    converged: bool
    """Otherwise IPOPT gave up, and it is just a policy."""

    @property
    def candidate(self) -> Candidate:
        return self.valued.candidate

    @property
    def gain(self) -> float:
        return self.valued.gain

    @property
    def assured(self) -> float:
        """What its policy earns at the least."""
        return float(self.valued.gain - 2 * self.valued.error)

    @property
    def endless(self) -> bool:
        """Whether its earnings or its losses go on for ever without falling."""
        return bool(np.isinf(self.valued.remainder))

    @property
    def merit(self) -> float:
        """What policies are ranked by."""
        return self.gain if self.valued.remainder == np.inf else self.assured

    def resembles(self, other: "Optimum") -> bool:
        times, problem = self.candidate.mesh.breaks[1:], self.candidate.chart.problem
        if problem.earliest < problem.horizon and abs(other.candidate.mesh.horizon / times[-1] - 1) > ALIKE:
            return False
        times = times[times <= other.candidate.mesh.horizon]
        return self.candidate.apart(times, other.candidate.sampled(times)[0]) < ALIKE


class DirectSearch:
    """Multistart of direct collocation, with refinement of the mesh in time.

    Its limits are counts of work and not times, so that its results repeat.
    """

    def __init__(self, problem: ControlProblem, say: Listener) -> None:
        self.problem, self._say = problem, say
        self.scales = Scales(problem)
        problem.size_controls(self.scales.levels)
        self.mesh, self.tail = first_mesh(self.scales)
        charts = (boundaries := Boundaries(problem, self.scales.levels)).charts()
        self.charts = [*guarded(charts[0], boundaries, self.mesh), *charts]
        """The last is tried first."""
        self._work = 0
        self._found: list[Optimum] = []
        self._refined: list[Optimum] = []
        """The first forms of those."""
        self._outcomes: dict[Optimum, Optimum] = {}
        """For each optimum on the first mesh, what became of it."""
        self._tried, self._negligible = 0, 0.0
        self.setback = "no simple policy could be simulated"
        """Why the last guess that failed led to no policy."""

    @cached_property
    def _simple(self) -> list[Candidate]:
        self._say("simulating simple policies")
        problem, chart = self.problem, self.charts[-1]
        if problem.earliest == problem.horizon:
            return guesses(chart, self.scales, self.mesh, self.tail)
        fractions = np.geomspace(max(problem.earliest / problem.horizon, _SHORTEST), 1.0, _HORIZONS)
        meshes = (TimeMesh(fraction * self.mesh.breaks) for fraction in np.roll(fractions, _HORIZONS // 2 + 1))
        return [guesses(chart, self.scales, mesh, self.tail)[0] for mesh in meshes]

    def optima(self, count: int, seeds: Iterable[Candidate] = ()) -> list[Optimum]:
        """The distinct policies that these seeds and the first so many simple policies lead to, the best first.

        Those of earlier calls are among them.
        """
        self._negligible = _NEGLIGIBLE * _value_scale(self._simple[0], self.scales)
        simple, self._tried = self._simple[self._tried : count], max(count, self._tried)
        first = [found for found in (*self._found, *self._refined) if found.converged]
        limit = self._work + _SEARCH_WORK
        for number, guess in enumerate([*seeds, *simple], 1):
            self._say(f"searching directly for a better policy, from guess {number}")
            for chart in self.charts[::-1] if self._work < limit else ():
                if found := self._solved(guess.in_chart(chart), COARSE, warm=False):
                    repeats = any(other.converged and found.resembles(other) for other in first)
                    first.append(found)
                    if found.converged and self.problem.spec.domain:  # bounds that were needed once are kept
                        del self.charts[self.charts.index(chart) + 1 :]
                        break
                    if found.converged and (repeats or found.error < COARSE * found.valued.size):
                        break
        distinct = _distinct(first)
        distinct = [found for found in distinct if found.converged] + [f for f in distinct if not f.converged][:1]
        limit = self._work + _SEARCH_WORK
        new = [found for found in distinct if not any(_adds_nothing(found, old) for old in self._refined + self._found)]
        self._refined += new
        for found in new[:_MOST_NEW]:
            bar = max((each.assured for each in self._found), default=-np.inf)
            self._found = _distinct([*self._found, self._improved(found, COARSE, limit, verified=False, bar=bar)])
        return self._found

    def accurate(self, optimum: Optimum, tolerance: float) -> Optimum:
        """Refine until dividing every cell changes the value by less than the tolerance, or the work is spent."""
        self._say("refining the policy of the direct search")
        least = CROSSING_ERROR * any(threshold.is_crossed for threshold in thresholds(optimum.candidate))
        tolerance = max(tolerance, least / 4)
        found = [self._improved(optimum, tolerance, self._work + _REFINING_WORK, verified=True)]
        missed = found[0].error > 10 * tolerance * found[0].valued.size and not found[0].endless
        for chart in [chart for chart in self.charts if missed and chart is not optimum.candidate.chart]:
            if other := self._solved(optimum.candidate.in_chart(chart), COARSE, warm=False):
                found.append(self._improved(other, tolerance, self._work + _REFINING_WORK // 2, verified=True))
        best = _best_of_alike(found)
        return replace(best, error=max(best.error, least * best.valued.size))

    def following(self, other: Candidate) -> Iterator[Optimum]:
        """What a policy for a nearby start or nearby parameters leads to: if it is trusted, and then if it is not."""
        for warm in (True, False):
            if found := self.resolved(other, COARSE, warm):
                yield self._improved(found, COARSE, self._work + _SEARCH_WORK, verified=False)

    def resolved(self, other: Candidate, accuracy: float, warm: bool = True) -> Optimum | None:
        """A policy for a nearby start or nearby parameters, solved again on its own mesh with no refinement."""
        chart = next((each for each in self.charts if (each.logs == other.chart.logs).all()), self.charts[0])
        return self._solved(other.in_chart(chart), accuracy, warm)

    def guess_through(self, t: np.ndarray, x: np.ndarray, controls: np.ndarray) -> Candidate:
        """A guess from samples of the states and the controls of an ODE."""
        return Candidate.through(self.charts[-1], self.mesh, self.tail, t, x, self.problem.variables_of(x, controls, t))

    def _improved(
        self, optimum: Optimum, tolerance: float, limit: int, verified: bool, bar: float = -np.inf
    ) -> Optimum:
        """Refine the mesh. A `verified` error is the change from dividing every cell, and else the cells' estimate.

        It is given up once it has no hope of a gain as high as `bar`, or its error has ceased to fall.
        """
        most = _MOST_UNKNOWNS // (3 * len(self.problem.start) + 2 * len(self.problem.variables))
        rounds, settled, hope = [optimum], False, 3 * optimum.error
        while (
            len(rounds) <= _ROUNDS[verified] and self._work <= limit and optimum.gain + min(hope, abs(bar) / 2) >= bar
        ):
            aim = tolerance * optimum.valued.size
            if optimum.converged and optimum.error <= aim and (settled or not verified):
                break
            if optimum.endless and optimum.candidate.mesh.horizon * self.scales.slow > _ENDLESS:
                break
            if _stagnates(rounds):
                return replace(optimum, error=optimum.error + 3 * abs(optimum.gain - rounds[-_PATIENCE - 1].gain))
            halved = verified and optimum.error <= 30 * aim
            guess = refined(optimum.valued, max(aim / 3, _far_aim(optimum)), most, halved)
            accuracy = min(COARSE, max(tolerance, optimum.error / optimum.valued.size / 10))
            found = self._next(optimum, guess, accuracy, insist=optimum.converged and optimum.error > 10 * aim)
            if not found or (not found.converged and (found.assured < optimum.assured or len(rounds) > 1)):
                break
            if found.gain + found.error < optimum.assured:  # it has fallen to a worse optimum
                break
            change = abs(found.gain - optimum.gain)
            if settled := halved and found.converged:
                found = replace(found, error=max(change + found.valued.error + found.valued.blur, found.error / 4))
            hope = min(3 * found.error, 3 * change + found.valued.error)
            rounds.append(optimum := found)
        return optimum

    def _next(self, last: Optimum, guess: Candidate, accuracy: float, insist: bool) -> Optimum | None:
        """The solution on a finer mesh. To `insist` is to try a smaller step in the ramp too, and a cold start."""
        attempts = [(guess, last.converged)]
        if insist and guess.ramp < (ramp := last.candidate.ramp):
            attempts += [(replace(guess, ramp=ramp / factor), True) for factor in (2.0, 1.4)]
        for each, warm in [*attempts, (guess, False)] if insist else attempts:
            if (found := self._solved(each, accuracy, warm)) and found.converged:
                break
        return found

    def _solved(self, guess: Candidate, accuracy: float, warm: bool) -> Optimum | None:
        """Optimize a guess; again in the plain chart if a stock is used up, which a logarithm only imitates."""
        found = self._attempt(guess, accuracy, warm)
        if not (found and found.converged) or found in self._outcomes:
            return found and self._outcomes.get(found, found)
        outcome = found
        if any(guess.chart.logs[each.state] for each in contacts(found.candidate)):
            plain = self._attempt(found.candidate.in_chart(self.charts[0]), accuracy, warm=False)
            if plain and plain.converged and plain.gain + plain.error >= found.assured:
                outcome = plain
        if found.candidate.mesh is self.mesh:
            self._outcomes[found] = outcome
        return outcome

    @np.errstate(all="ignore")
    def _attempt(self, guess: Candidate, accuracy: float, warm: bool, rescalings: int = _RESCALINGS) -> Optimum | None:
        """Run the optimizer, and value its last iterate. An iterate near a known optimum ends there.

        The program takes its scales from the guess. If that ran away, as every simple policy does in an unstable
        system, the optimizer stops far too soon. It then starts again with the scales of what it has found.
        """
        if not (np.isfinite(guess.y).all() and np.isfinite(guess.w).all()):
            return None
        gross = Valued(guess, 1.0, self._negligible).gross
        known = [each for each in self._outcomes if not warm and each.candidate.is_posed_as(guess)]
        try:
            optima = [each.candidate for each in known]
            attempt = optimized(guess, self.scales, gross if 0 < gross < np.inf else 1.0, accuracy, warm, optima)
        except RuntimeError:  # CasADi's word for a program that is ill-posed
            self.setback = "its program is ill-posed, as where bounds cross"
            return None
        self._work += attempt.work
        if attempt.repeats is not None:
            return known[attempt.repeats]
        valued = Valued(attempt.candidate, max(1e-4 * accuracy, 1e-12), self._negligible)
        overscaled = rescalings and _OVERSCALED * valued.gross < gross
        if overscaled and (again := self._attempt(attempt.candidate, accuracy, False, rescalings - 1)):
            return again
        if flaw := self._flaw(attempt, valued):
            self.setback = flaw
            return None
        slack = attempt.slack if attempt.converged else 0.0
        return Optimum(valued, valued.error + float(shortfalls(valued).sum()) + valued.blur + slack, attempt.converged)

    def _flaw(self, attempt: Attempt, valued: Valued) -> str | None:
        """Why the optimizer's last iterate is no policy with a value, if it is none."""
        if attempt.breach > _BREACH and not attempt.converged:
            return "its optimizer could not meet the constraints"
        if self.problem.spec.domain and overdraws(attempt.candidate, self.charts[0]):
            return "on its coarse mesh in space, the policies take a state beyond its bounds"
        if not (np.isfinite(valued.gain) and np.isfinite(valued.doubts.sum())):
            return "its policies have no finite value in a simulation"
        if not (attempt.converged or valued.straying < _ASTRAY):  # an iterate's multipliers cannot value what it misses
            return "its optimizer did not converge"
        return None


def _value_scale(policy: Candidate, scales: Scales) -> float:
    """The gross value of a simple policy or, if less, that with its states held before they can run away."""
    cell = min(int(np.searchsorted(policy.mesh.breaks[1:], 1 / max(scales.fast, scales.slow))), policy.tail - 1)
    held = replace(policy, y=np.where(np.arange(len(policy.y))[:, None, None] > cell, policy.y[cell, -1], policy.y))
    return float(np.nan_to_num(np.fmin(Valued(policy, 1.0).gross, Valued(held, 1.0).gross), posinf=0.0))


def _far_aim(optimum: Optimum) -> float:
    """The error to aim at while a policy is so far from settled that a fine mesh would be wasted on it."""
    error = optimum.error if np.isfinite(optimum.error) else optimum.valued.size
    return error / 20 if error > 0.01 * optimum.valued.size else 0.0


def _stagnates(rounds: list[Optimum]) -> bool:
    """Whether the error has ceased to fall. An infinite one is that of a horizon which is still too short."""
    errors = [each.error for each in rounds[-_PATIENCE - 1 :]]
    return len(errors) > _PATIENCE and bool(np.isfinite(errors).all()) and min(errors[1:]) > 0.7 * errors[0]


def _adds_nothing(found: Optimum, old: Optimum) -> bool:
    return old.converged >= found.converged and found.resembles(old) and found.assured <= old.gain + old.error


def _distinct(optima: list[Optimum]) -> list[Optimum]:
    """The optima with one for each set of like ones, the best first."""
    groups: list[list[Optimum]] = []
    for found in optima:
        if group := next((group for group in groups if found.resembles(group[0])), None):
            group.append(found)
        else:
            groups.append([found])
    return sorted(map(_best_of_alike, groups), key=lambda each: -each.merit)


def _best_of_alike(optima: list[Optimum]) -> Optimum:
    """The most accurate of those that no other is sure to beat."""
    assured = max(each.assured for each in optima)
    contenders = [each for each in optima if each.gain + each.error >= assured]
    return min(contenders or optima, key=lambda each: (not each.converged, each.error))
