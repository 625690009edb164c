"""The steady states of an ODE, from those at nearby parameters."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from contfish.continuation.search import Draw, ranked
from contfish.records import PointRecord
from contfish.steady.guesses import Guesses
from contfish.steady.problem import ModelProblem
from contfish.steady.states import distinct, resolved, search_on


def states_near(
    problem: ModelProblem, known: Sequence[PointRecord], attempts: int, seed: int
) -> tuple[PointRecord, ...]:
    """Those that Newton's method reaches from the `known` ones, and from so many random starts. The best is first."""
    search, random = search_on(problem), np.random.default_rng(seed)
    for point in known:
        search.attempt(problem.restore(point)[1][:-1])
    guesses = Guesses(problem.galerkin(0.0))
    draws: list[Draw] = [guesses.flat, partial(guesses.informed, search=search)]
    draws += [guesses.sustained] if problem.space.spec.objective else []
    list(search.attempts(np.vstack([draw(random, attempts // len(draws)) for draw in draws])))
    return ranked(distinct(filter(None, (resolved(problem, solution) for solution in search.found))))
