import numpy as np
import pytest

import contfish as cf
from contfish.model.expressions.evaluation import evaluate
from contfish.model.expressions.parser import parse
from contfish.model.expressions.tree import Number
from contfish.model.switching import On, pinned, switches, switching_times


def found_in(rate):
    model = cf.Model(
        parameters={"a": 2.0, "b": 0.5},
        states={"x": {"rate": "-u"}, "y": {"rate": "x"}},
        controls={"u": {}},
        objective={"discount": 0.1, "profit": "-u^2"},
    )
    return switches(model.spec, [parse(rate, "rate")])


@pytest.mark.parametrize(
    ("rate", "jumps"),
    [
        ("where(x > 0, 1, -1)", [True]),
        ("(x > 0) - (0 >= x)", [True]),
        ("x / abs(x)", [True]),
        ("y + (x - a) / abs(a - x)", [True]),
        ("x / sqrt(x^2)", [True]),
        ("max(x - 1e6, 0) / (x - 1e6)", [True]),
        ("mod(x, a)", [True]),
        ("where(u, b, 0)", [True]),
        ("where(t > 150 and x > 1e5, 1, 0)", [True, True]),
        ("max(0, (x > 1) * y - 100)", [True, False]),
        ("where(abs(x - a) < b, 1, 0)", [False, True]),
        ("where(x > a, x - b, 0)", [True]),
        ("where(x > a, x - a, 0)", [False]),
        ("where(x < 1e6, x / 1e6, 1)", [False]),
        ("y * x * (x > 0)", [False]),
        ("sqrt(abs(x))", [False]),
        ("min(x, a * y) + max(a * y, x)", [False]),
        ("abs(x^2 + 1)", [False]),
        ("where(a > b, x, y) + x^2", []),
    ],
)
def test_jumps_are_told_from_kinks_however_they_are_written(rate, jumps):
    assert [switch.jump for switch in found_in(rate)] == jumps


def test_a_switch_knows_what_it_depends_on():
    found = found_in("(t > a) + abs(x - y) + max(u, 0) + (x > t)")
    assert [switch.on for switch in found] == [On.TIME, On.STATES, On.CONTROLS, On.STATES | On.TIME]


def test_a_pinned_expression_is_the_original_on_its_side_and_smooth_beyond():
    text = "min(x, y) + max(a, x) * abs(y - 1) + mod(x, b) + where(x <= y, 1, sqrt((x - 1)^2)) + (x != y)"
    expression, found = parse(text, "rate"), found_in(text)
    for x, y in np.random.default_rng(1).uniform(-3, 3, (20, 2)):
        at = {"a": 2.0, "b": 0.5, "x": x, "y": y}
        held = pinned(expression, {switch: Number(round(evaluate(switch.label, at))) for switch in found})
        assert evaluate(held, at) == pytest.approx(evaluate(expression, at), abs=1e-14)
        assert np.diff(evaluate(held, at | {"x": np.linspace(-9, 9, 19)}), 2) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("forcing", "expected"),
    [
        ("sin(pi * t / 6)", []),
        ("where(mod(t, 6) < 3, 1, 0)", [3, 6, 9]),
        ("where(mod(t - 11, 12) < 1e-5, 1, 0)", [11, 11 + 1e-5]),
        ("max(sin(pi * t / 6) - 0.5, 0)", [1, 5]),
        ("(t - 5.0003)^2 < 1e-12", [5.0003 - 1e-6, 5.0003 + 1e-6]),
        ("where(t > 7 and x > t, 1, 0)", [7]),
    ],
)
def test_switching_times_are_found_to_rounding(forcing, expected):
    assert switching_times([parse(forcing, "rate")], {}, 0.0, 12.0) == pytest.approx(expected, abs=1e-13)
