import math
import re
from pathlib import Path

import pytest

from contfish.api.inputs.catalogue import catalogue, load
from contfish.api.inputs.model import Model
from contfish.model.expressions.evaluation import evaluate


def rates(model, **values):
    known = model.parameters | values
    return [evaluate(state.sources["domain"], known) for state in model.spec.states.values()]


@pytest.mark.parametrize("name", catalogue())
def test_every_model_loads_and_survives_its_record(name):
    model = load(name)
    assert (model.name, model.spec.source, model.description) == (name, name, catalogue()[name])
    rebuilt = Model.from_record(model.record())
    assert rebuilt.parameters == model.parameters
    assert (rebuilt.spec.states, rebuilt.spec.controls) == (model.spec.states, model.spec.controls)


def test_no_model_inherits_its_description():
    assert len(set(catalogue().values())) == len(catalogue())


@pytest.mark.parametrize("name", ["bratu", "reactor", "harvested_prey", "lorenz", "brusselator"])
def test_the_classical_systems_start_at_a_steady_state(name):
    model = load(name)
    guess = {key: evaluate(state.guess, model.parameters) for key, state in model.spec.states.items()}
    assert max(map(abs, rates(model, **guess))) < 1e-14


def test_the_catalyst_is_steady_at_the_fold_that_matcont_finds():
    assert max(map(abs, rates(load("catalyst", q2=1.042049), x=0.0247164, y=0.45026, s=0.3750168))) < 1e-6


@pytest.mark.parametrize(("name", "length"), [("shallow_lake", 1), ("shallow_lake_1d", 4 * math.pi / 0.44)])
def test_the_clean_lake_has_the_same_value_with_and_without_space(name, length):
    model, clean = load(name), 0.45301029
    load_that_holds_it = -rates(model, P=clean, k=0)[0]
    known = model.parameters | {"P": clean, "k": load_that_holds_it}
    profit = length * evaluate(model.spec.objective.profits["domain"], known)
    assert profit / known["rho"] == pytest.approx(-72.953907, rel=1e-7)


@pytest.mark.parametrize("name", ["logistic_seasonal", "logistic_closed_season"])
def test_a_seasonal_quota_has_the_mean_u0(name):
    model = load(name, u0=0.3, P=8)
    losses = [rates(model, x=1.0, t=t + 0.5)[0] for t in range(8)]
    assert sum(losses) / 8 == pytest.approx(-0.3)
    assert evaluate(model.spec.period, model.parameters) == 8


@pytest.mark.parametrize(
    ("name", "v", "costate", "value"),
    [
        ("coastal_logistic_published", 0.523237710, 0.246088509, 2.078921933),
        ("coastal_bistable_published", 0.42387640, 6.76208043, 15.0465683),
    ],
)
def test_the_published_laws_give_the_values_of_their_steady_states(name, v, costate, value):
    """The states are from a spectral solution, and the paper prints 15.04 for the second."""
    model = load(name)
    shore = model.parameters | {"v": v, "lambda_v": costate}
    shore["k"] = evaluate(model.spec.controls["k"].law, shore)
    profit = evaluate(model.spec.objective.profits["left"], shore)
    assert profit / shore["rho"] == pytest.approx(value, rel=1e-7)


def test_load_sets_parameters_of_any_name():
    assert load("bratu", **{"lambda": 2}).parameters == {"lambda": 2}


def test_the_manuals_examples_load(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "models" / "model-file.md").read_text(encoding="utf-8")
    examples = re.findall(r"```toml\n(.*?)```", manual, flags=re.DOTALL)
    assert examples
    for example in examples:
        (tmp_path / "example.toml").write_text(example, encoding="utf-8")
        assert load(tmp_path / "example.toml").spec.states
