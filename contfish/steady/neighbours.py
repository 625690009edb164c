"""The steady states of an ODE, from those at nearby parameters."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from contfish.continuation.newton import field_sizes
from contfish.continuation.search import Draw, Search, ranked
from contfish.records import PointRecord
from contfish.steady.guesses import Guesses, is_stackable
from contfish.steady.problem import ModelProblem
from contfish.steady.states import distinct, resolved

_SLACK = 1e-9  # of a state's size, by which rounding may put it beyond a bound


def states_near(
    problem: ModelProblem, known: Sequence[PointRecord], attempts: int, seed: int
) -> tuple[PointRecord, ...]:
    """Those that Newton's method reaches from the `known` ones, and from so many random starts. The best is first."""

    def is_valid(u: np.ndarray) -> bool:
        return problem.margin(np.append(u, 0.0), np.append(field_sizes(u, problem.fields), 1.0) + 1e-300) > -_SLACK

    galerkin, random = problem.galerkin(0.0), np.random.default_rng(seed)
    search = Search(problem, 0.0, is_valid, galerkin if is_stackable(galerkin) and not problem.neutral else None)
    for point in known:
        search.attempt(problem.restore(point)[1][:-1])
    guesses = Guesses(galerkin)
    draws: list[Draw] = [guesses.flat, partial(guesses.informed, search=search)]
    draws += [guesses.sustained] if problem.space.spec.objective else []
    list(search.attempts(np.vstack([draw(random, attempts // len(draws)) for draw in draws])))
    return ranked(distinct(filter(None, (resolved(problem, solution) for solution in search.found))))
