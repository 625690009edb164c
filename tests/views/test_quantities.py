import pytest

from contfish.records import ModelRecord, Origin
from contfish.views import quantities

FIELD = ["v", "v.left", "v.right", "v.min", "v.max"]


@pytest.mark.parametrize(
    ("state", "control", "expected"),
    [
        ({}, {}, "v"),
        ({}, {"on": "right"}, "v.right"),
        ({}, {"on": "boundary"}, "v.left"),
        ({"fixed": {"boundary": 0}}, {}, "v.max"),
        ({"fixed": {"right": 0}}, {"on": "left"}, "v.left"),
        ({"fixed": {"left": 0}}, {"on": "left"}, "v.max"),
    ],
)
def test_a_state_is_shown_where_it_says_most(state, control, expected):
    origin = Origin(ModelRecord("m", {"states": {"v": state}, "controls": {"k": control}}), {})
    assert quantities.states(origin, FIELD) == [expected]


def test_bare_equations_show_their_components_if_few_and_else_their_norm():
    values = ["u", "u.min", "u.max", "u.norm"]
    assert quantities.states(Origin(None, {}), values) == ["u.norm"]
    assert quantities.states(Origin(None, {}), [*values, "u1", "u2"]) == ["u1", "u2"]
