from dataclasses import replace

import pytest

from contfish.views.export import columns


def test_a_path_has_a_row_for_each_time_and_place(path):
    table = columns.table([path], "profiles")
    row = 3 * len(path.profiles["x"]) + 5
    expected = path.series["t"][3], path.profiles["x"][5], path.profiles["v"][3, 5]
    assert (table["t"][row], table["x"][row], table["v"][row]) == expected


def test_a_path_that_was_not_reached_has_no_value(path, unreached):
    table = columns.table([path, replace(unreached, measures={"value": 1.0})])
    assert (table["reached"], table["value"]) == ([1, 0], [pytest.approx(86.3128791), None])


def test_a_name_of_the_model_keeps_its_heading(states):
    point = replace(states.points[0], values={"kind": 2.0, "error": 3.0})
    table = columns.table([replace(states, points=(point,))])
    assert [table[name][0] for name in ("kind", "result.kind", "error", "result.error")] == [2.0, "regular", 3.0, 2e-9]
