"""What a specification guarantees, and how a model that would break a guarantee is refused."""

import math
import re

import pytest

from contfish.api.inputs.model import Model
from contfish.errors import InputError
from contfish.model.expressions.parser import parse


def tree(text):
    return parse(text, "here")


def changed(parent, changes):
    """Return a model of the catalogue with changes, which are given by dotted key."""
    tables = {}
    for dotted, value in changes.items():
        heading, _, key = dotted.partition(".")
        tables[heading] = {**tables.get(heading, {}), key: value} if key else value
    return Model(extends=parent, name="lake", **tables)


def test_definitions_are_written_out_in_any_order():
    spec = Model(define={"a": "2 * b", "b": "x + 1"}, states={"x": {"rate": "-a"}}).spec
    assert spec.states["x"].sources == {"domain": tree("-(2 * (x + 1))")}
    assert list(spec.definitions) == ["a", "b"]


def test_terms_that_overlap_add():
    spec = changed("coastal_linear", {"states.v.flux.boundary": 2, "objective.profit.boundary": "v"}).spec
    assert spec.states["v"].sources["left"] == tree("-gamma * (v^alpha * k^(1 - alpha)) + 2")
    assert spec.states["v"].sources["right"] == tree("2")
    assert spec.objective.profits["right"] == tree("v")


def test_a_definition_lives_where_its_controls_meet():
    changes = {"controls.e.on": "boundary", "states.v.flux.boundary": "-e"}
    spec = changed("coastal_linear", changes | {"define": {"a": "e", "b": "e + k", "free": "v"}}).spec
    assert spec.controls["e"].sites == ("left", "right")
    sites = [spec.definitions[name].sites for name in ("a", "b", "free")]
    assert sites == [("left", "right"), ("left",), ("domain",)]


def test_a_cost_is_kept_as_written_and_minimized():
    objective = changed("shallow_lake", {"objective.profit": False, "objective.cost": "k^2"}).spec.objective
    assert objective.minimize
    assert objective.profits == {"domain": tree("k^2")}


def test_time_needs_no_period():
    changes = {"states.P.rate": "k - t", "controls.k": {"max": "P + t", "law": "lambda_P * t"}}
    spec = changed("shallow_lake", changes).spec
    assert spec.period is None
    assert spec.controls["k"].max == tree("P + t")


def test_a_state_may_be_immobile():
    assert changed("bratu", {"states.w.rate": "u - w"}).spec.states["w"].diffusion is None


def test_diffusion_may_be_a_list_with_one_axis():
    assert changed("bratu", {"states.u.diffusion": ["1 + x"]}).spec.states["u"].diffusion == tree("1 + x")


DOUBLING = {"d0": "v", **{f"d{n + 1}": f"d{n} * d{n}" for n in range(60)}}


@pytest.mark.parametrize(
    ("changes", "place", "message"),
    [
        ({"states.v.rate": "gama * v"}, "states.v.rate", "unknown name 'gama'. Did you mean 'gamma'?"),
        ({"states.v.rate": "pv"}, "states.v.rate", "Did you mean 'p * v'?"),
        ({"states.v.rate": "e^v"}, "states.v.rate", "write exp(…)"),
        ({"parameters.\u03bc": 1, "states.v.rate": "\u00b5"}, "states.v.rate", "It looks like"),
        ({"states.v.rate": ["v"]}, "states.v.rate", "not a list of 1"),
        ({"states.v.rate": math.exp}, "states.v.rate", "not a Python function"),
        ({"states.v.rate": "lambda_v"}, "states.v.rate", "not on the costate 'lambda_v'"),
        ({"states.v.rate": False}, "states.v", "'rate' is missing"),
        ({"states.w": "-w"}, "states.w", "expected a table"),
        ({"states.v.difusion": 1}, "states.v.difusion", "Did you mean 'diffusion'?"),
        ({"states.v.period": 1}, "states.v.period", "belongs at the top"),
        ({"states.v.flux": "-h"}, "states.v.flux", "as in flux.left"),
        ({"states.v.flux.rigth": 1}, "states.v.flux.rigth", "Did you mean 'right'?"),
        ({"states.v.flux.top": 1}, "states.v.flux.top", "An interval has"),
        ({"states.v.fixed.left": 0}, "states.v.flux", "fixed at the left end"),
        ({"states.v.fixed": {"right": 0, "boundary": 1}}, "states.v.fixed.boundary", "fixed twice"),
        ({"states.v.fixed.right": "t"}, "states.v.fixed.right", "not on the time 't'"),
        ({"states.v.fixed.right": 0, "costates.v.flux.right": 1}, "costates.v.flux", "fixed at the right"),
        ({"states.v.diffusion": False}, "states.v.flux", "has no diffusion"),
        ({"states.v.diffusion": "1 - x / 10"}, "states.v.diffusion", "must not be negative"),
        ({"states.v.diffusion": 0}, "states.v.diffusion", "needs diffusion"),
        ({"states.v.diffusion": [1, 2]}, "states.v.diffusion", "one axis"),
        ({"states.v.max": "x"}, "states.v.max", "parameters alone"),
        ({"states.v.max": -1}, "states.v", "min (0) must be below max (-1)"),
        ({"states.v.guess": "1 / x"}, "states.v.guess", "inf at x = 0"),
        ({"states.v.initial": "v"}, "states.v.initial", "not on the state 'v'"),
        ({"states.v.rate": "-h"}, "states.v.rate", "'k' acts at the left end"),
        ({"states.v.flux.boundary": "k"}, "states.v.flux.boundary", "no value at the right end"),
        ({"costates.v.rate": "k"}, "costates.v.rate", "no value in the domain"),
        ({"controls.k.on": False}, "states.v.flux.left", 'give it on = "left"'),
        ({"controls.k.on": "lef"}, "controls.k.on", "Did you mean 'left'?"),
        ({"controls.k.on": 0}, "controls.k.on", "expected a boundary"),
        ({"controls.k.on": ["left", "domain"]}, "controls.k.on", "Use two"),
        ({"controls.k.on": "boundary"}, "controls.k", "profit at the right end uses"),
        ({"controls.e.min": 0}, "controls.e", "no rate, flux or profit uses the control 'e'"),
        ({"controls.k.max": "x - 1"}, "controls.k", "min (0) is above max (-1)"),
        ({"controls.k.max": math.inf}, "controls.k.max", "Leave 'max' out"),
        ({"controls.k.max": "lambda_v"}, "controls.k.max", "not on the costate"),
        ({"controls.k.law": "h"}, "controls.k.law", "the control 'k' (through 'h')"),
        ({"controls.e.on": "right", "define.a": "e * k"}, "define.a", "no place in common"),
        ({"costates.lambda_v.guess": 1}, "costates.lambda_v", "Did you mean 'v'?"),
        ({"objective": False}, "controls", "need an [objective]"),
        ({"objective.profit": "h"}, "objective.profit", "Did you mean 'profit.left'?"),
        ({"objective.profit": False}, "objective", "'profit' is missing"),
        ({"objective.profit.left": False}, "objective.profit", "has no term"),
        ({"objective.cost": "v"}, "objective.cost", "not both"),
        ({"objective.discount": False}, "objective", "'discount' is missing"),
        ({"objective.discount": -1}, "objective.discount", "must not be negative"),
        ({"parameters.t": 1}, "parameters.t", "reserved"),
        ({"parameters.x": 1}, "parameters.x", "reserved"),
        ({"define.profit": 1}, "define.profit", "reserved"),
        ({"parameters.lambda_1": 1}, "parameters.lambda_1", "reserved for costates"),
        ({"parameters.birth-rate": 1}, "parameters.birth-rate", "cannot be a name"),
        ({"parameters.and": 1}, "parameters.and", "cannot be a name"),
        ({"define.v": 1}, "define.v", "already the name of a state"),
        ({"parameters.c": True}, "parameters.c", "not true"),
        ({"parameters.c": "x"}, "parameters.c", "not on the coordinate 'x'"),
        ({"parameters.c": "a", "define.a": "c"}, "parameters.c", "circle"),
        ({"define": {"a": "b", "b": "f", "f": "a"}}, "define.a", "circle: a → b → f → a"),
        ({"define": DOUBLING}, "define.d14", "more than 20,000 parts"),
        ({"define": {"a": "9^9", "b": "9^a"}}, "define.b", "too large"),
        ({"domain.x": ["l", 0]}, "domain.x", "from 20 to 0 is empty"),
        ({"domain.x": "l"}, "domain.x", "expected the two ends"),
        ({"domain.x": False}, "domain", "'x' is missing"),
        ({"domain.shape": "intervall"}, "domain.shape", "Did you mean 'interval'?"),
        ({"domain.elements": 2.5}, "domain.elements", "whole number"),
        ({"domain.degree": 0}, "domain.degree", "whole number"),
        ({"fields.K": [(0, 1), (10, 1)]}, "fields.K", "does not cover"),
        ({"fields.K": 1}, "fields.K", "expected the path of a CSV file"),
        ({"period": 0}, "period", "must be positive"),
        ({"description": 1}, "description", "expected text"),
    ],
)
def test_a_faulty_model_is_refused_with_place_and_cause(changes, place, message):
    with pytest.raises(InputError, match=rf"^lake, {re.escape(place)}( \(.*\))?: .*{re.escape(message)}"):
        changed("coastal_logistic", changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"states.P.diffusion": 1},
        {"states.P.flux.left": 1},
        {"states.P.fixed.boundary": 1},
        {"controls.k.on": "left"},
        {"objective.profit.left": 1},
        {"fields.K": [(0, 1), (1, 1)]},
        {"states.P.guess": "x"},
    ],
)
def test_an_ode_has_no_space(changes):
    with pytest.raises(InputError, match=r"\[domain\]"):
        changed("shallow_lake", changes)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("states.v.velocity", ["1 + v"]),
        ("states.v.velocity", "sin(t)"),
        ("states.v.noise", "0.1 * v"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(key, value):
    with pytest.raises(InputError, match=f"^lake, {key}: .* not supported yet"):
        changed("coastal_logistic", {key: value})


def test_a_plain_system_has_no_costates():
    with pytest.raises(InputError, match=r"without an \[objective\] has no costates"):
        changed("bratu", {"define.a": "lambda_u"})


def test_a_model_needs_a_state():
    with pytest.raises(InputError, match="has no state"):
        Model()
