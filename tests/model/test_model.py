import json
import math
import pickle

import numpy as np
import pytest

from contfish.api.inputs.catalogue import load
from contfish.api.inputs.model import Model
from contfish.errors import InputError
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.parser import parse
from contfish.model.parameters import resolve


@pytest.fixture
def quota():
    return Model(
        parameters={"u": "share * msy", "msy": "r * M / 4", "r": 0.8, "M": 1, "share": 0.5},
        states={"x": {"rate": "r * x * (1 - x / M) - u"}},
    )


@pytest.fixture
def shore():
    return Model(extends="coastal_logistic", fields={"K": [(0, 1), (20, 3)]}, define={"half": "K / 2"})


def test_parameters_are_resolved_in_the_order_written(quota):
    assert list(quota.parameters.items()) == [("u", 0.1), ("msy", 0.2), ("r", 0.8), ("M", 1), ("share", 0.5)]


def test_a_parameter_follows_the_others_until_it_is_set(quota):
    assert quota.with_parameters({"M": 10}).parameters["u"] == 1
    assert quota.with_parameters({"u": 0.3}).with_parameters({"M": 10}).parameters["u"] == 0.3


def test_a_parameter_can_be_set_to_follow_another(quota):
    assert resolve(quota.with_parameters({"M": "10 * r"}).spec, {"r": 2})["M"] == 20


def test_resolve_starts_from_the_parameters_that_were_set(quota):
    assert resolve(quota.with_parameters({"M": np.int64(10)}).spec, {"r": 2})["u"] == 2.5
    assert resolve(quota.spec, {"msy": 4})["u"] == 2


def test_resolve_returns_nan_where_with_parameters_refuses_it(quota):
    model = quota.with_parameters({"u": "sqrt(r)"})
    assert math.isnan(resolve(model.spec, {"r": -1})["u"])
    with pytest.raises(InputError, match=r"parameters\.u: .* not a finite number"):
        model.with_parameters({"r": -1})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"gama": 1}, "coastal_logistic: unknown parameter 'gama'. Did you mean 'gamma'"),
        ({"v": 1}, "The model has rho, alpha"),
        ({"c": math.inf}, "finite"),
        ({"c": None}, "expected a number"),
        ({"c": "v"}, "not on the state 'v'"),
        ({"c": "2 * c"}, "circle"),
        ({"l": 0}, "is empty"),
        ({"rho": -0.1}, "must not be negative"),
    ],
)
def test_parameters_that_are_set_are_checked(values, message):
    with pytest.raises(InputError, match=message):
        load("coastal_logistic").with_parameters(values)


def test_the_resolution_follows_a_parameter_that_is_set():
    model = Model(extends="bratu", parameters={"n": 4}, domain={"elements": "2 * n", "degree": 3})
    domain = model.with_parameters({"n": 8}).spec.domain
    assert (domain.elements, domain.degree) == ((16,), 3)


def test_a_model_never_changes():
    parameters = {"r": 1}
    model = Model(parameters=parameters, states={"x": {"rate": "r"}})
    parameters["r"] = model.parameters["r"] = model.record().tables["parameters"]["r"] = 2
    model.with_parameters({"r": 3})
    assert model.parameters == model.record().tables["parameters"] == {"r": 1}
    with pytest.raises(AttributeError):
        model.name = "other"


def test_a_record_is_json_and_rebuilds_the_model(shore):
    record = shore.with_parameters({"c": "2 * p"}).record()
    assert json.loads(json.dumps(record.tables, allow_nan=False)) == record.tables
    assert "extends" not in record.tables
    rebuilt = Model.from_record(record)
    assert rebuilt.spec.states == shore.spec.states
    assert rebuilt.spec.fields["K"].tolist() == [[0, 1], [20, 3]]
    assert rebuilt.with_parameters({"p": 4}).parameters["c"] == 8


def test_a_model_outlives_the_file_of_its_field(tmp_path):
    path = tmp_path / "habitat.csv"
    path.write_text("0,1\n1,2\n")
    model = Model(extends="bratu", fields={"K": path})
    path.unlink()
    assert model.record().tables["fields"] == {"K": "habitat.csv"}
    for other in (Model.from_record(model.record()), Model(extends=model), model.with_parameters({})):
        assert other.spec.fields["K"].tolist() == [[0, 1], [1, 2]]


def test_a_model_can_be_sent_to_another_process(shore):
    assert pickle.loads(pickle.dumps(shore)).with_parameters({"c": 2}).spec.states == shore.spec.states


def test_python_tables_may_use_dotted_keys():
    model = Model(extends="bratu", states={"u.fixed": False, "u.flux.left": 1, "u.flux.right": 2})
    assert list(model.spec.states["u"].sources) == ["domain", "left", "right"]


def test_a_coefficient_may_use_x_fields_and_definitions(shore):
    start = shore.coefficient("min(half + x / l, 1)", "--from v")
    assert evaluate(start, {"K": 1.0, "x": 5.0, "l": 20.0}) == 0.75


def test_a_coefficient_may_not_use_a_state(shore):
    with pytest.raises(InputError, match=r"^--from v: .* not on the control 'k' \(through 'h'\)"):
        shore.coefficient("h", "--from v")


def test_a_policy_may_use_states_and_time(shore):
    assert shore.policy("k", "v * sin(t)", "--control") == parse("v * sin(t)", "here")


@pytest.mark.parametrize(
    ("control", "text", "message"),
    [("K", "1", "Did you mean 'k'"), ("k", "lambda_v", "costate"), ("k", "2 * k", "control 'k'")],
)
def test_a_policy_is_checked(shore, control, text, message):
    with pytest.raises(InputError, match=f"^--control: .*{message}"):
        shore.policy(control, text, "--control")
