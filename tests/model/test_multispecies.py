"""The builder of models of many species."""

import numpy as np
import pytest

import contfish as cf
from contfish.model.expressions.evaluation import evaluate

ONE = {"r": 0.5, "k": 10, "p": 1, "q": 0.1, "c": 2, "a": 1.2, "initial": 3}


def test_each_law_of_growth_and_interaction_is_written_out():
    species = [ONE, {**ONE, "growth": "gompertz"}, {**ONE, "growth": "modified-logistic", "y": 1.5}]
    model = cf.multispecies(species, [(1, 0.01, {1: 2, 3: -1}), (2, -0.1, {1: 1, 2: 1, 3: 0.5})], discount=0, horizon=5)
    known = {**model.parameters, "x1": 2, "x2": 3, "x3": 4, "h1": 0.1, "h2": 0, "h3": 0}
    rates = [evaluate(state.sources["domain"], known) for state in model.spec.states.values()]
    assert rates == pytest.approx([0.8 - 0.01 - 0.1, 1.5 * np.log(10 / 3) + 1.2, 0.5 * 8 * 0.6])
    assert (model.parameters["c1_3"], model.parameters["c2_1_3"]) == (0.01, -0.1)


@pytest.mark.parametrize(
    ("species", "interactions", "cause"),
    [
        ([], [], "a dict for each species"),
        ([{**ONE, "finale": 1}], [], "Did you mean 'final'"),
        ([{"r": 1}], [], "lacks k"),
        ([{**ONE, "y": 2}], [], "modified-logistic"),
        ([ONE, ONE], [(0, 1, {1: 1})], "numbered from 1 to 2"),
        ([ONE, ONE], [(1, 1)], "expected"),
        ([ONE, ONE], [(1, 1, {2: 1}), (1, 2, {1: 1, 2: 1})], "no other interaction"),
    ],
)
def test_bad_input_is_refused(species, interactions, cause):
    with pytest.raises(cf.InputError, match=cause):
        cf.multispecies(species, interactions, discount=0, horizon=1)
