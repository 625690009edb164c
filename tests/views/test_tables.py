import io
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from contfish.records import End
from contfish.views.text import tables


def rows(renderable, width=80):
    console = Console(file=io.StringIO(), width=width, color_system=None)
    console.print(renderable)
    return [line.split() for line in console.file.getvalue().splitlines()]


def prose(renderable, width=80):
    return " ".join(word for row in rows(renderable, width) for word in row)


def test_a_branch_shows_its_ends_its_stretches_and_its_events(s_branch):
    summary = tables.branch(s_branch)
    assert prose(summary).startswith("Branch b1 in rho: 33 points")
    assert f"first point {End.RANGE.explanation}" in prose(summary)
    assert f"last point {End.STALLED.explanation}" in prose(summary)
    assert ["b1/pt9", "to", "b1/pt25", "defect", "1", "5", "1"] in rows(summary)
    assert [row[:4] for row in rows(summary)[-5:]] == [
        ["point", "kind", "rho", "v.left"],
        ["b1/pt1", "first", "1", "1"],
        ["b1/pt9", "fold", "5", "2"],
        ["b1/pt25", "fold", "1", "4"],
        ["b1/pt33", "last", "5", "5"],
    ]


@pytest.mark.parametrize("width", [30, 50, 80])
def test_numbers_stay_whole_at_any_width(s_branch, width):
    fold = replace(s_branch.events[0], kind="bogdanov-takens", parameters={"rho": -np.pi * 1e-7, "c": np.e})
    words = prose(tables.points(replace(s_branch, varied=("rho", "c"), points=(fold,))), width).split()
    assert {"-3.141592654e-07", "2.718281828", "66.666667", "bogdanov-takens", "v.left"} <= set(words)


def test_all_points_take_one_row_each(s_branch):
    listed = [row for row in rows(tables.points(s_branch)) if row and row[0].startswith("b1/")]
    assert [row[0] for row in listed] == [point.label for point in s_branch.points]
    assert [int(row[-1]) for row in listed] == list(s_branch.column("defect"))


def test_other_kinds_of_branch_say_what_is_special_to_them(rest, cycles, cusp):
    assert "b1/pt7: subcritical, frequency 1." in prose(tables.branch(rest))
    assert ["b2/pt17", "fold", "-1", "1", "-1", "0", "0", "6.2831853"] in rows(tables.branch(cycles))
    assert prose(tables.branch(cusp)).startswith("Fold curve b3 in a and b")


def test_a_branch_without_points_has_a_title(s_branch):
    assert prose(tables.branch(replace(s_branch, points=(), ends=()))) == "Branch b1 in rho: 0 points"


def test_states_are_listed_best_first(states):
    title, _, heading, _, middle, _ = rows(tables.states(states))
    assert " ".join(title) == "3 steady states, best first"
    assert heading == ["state", "v.left", "k", "profit", "value", "defect", "error"]
    assert middle == ["s1/pt2", "3", "4", "5", "83.333333", "1", "2.0e-09"]
    assert prose(tables.states(replace(states, points=()))) == "No steady state was found."


def test_a_path_that_was_not_reached_has_a_reason_and_no_value(path, unreached):
    table = tables.paths([path, replace(unreached, measures={"share": 0.9996, "value": 7.0})])
    assert rows(table)[3][:5] == ["p1", "s1/pt1", "4.7320508", "yes", "86.312879"]
    assert rows(table)[4] == ["p2", "s1/pt3", "1.2679492", "no"]
    assert f"was not reached: {unreached.reason}" in prose(table)


def test_the_best_path_is_named_first(path, unreached, states):
    checked = {"check.bounds": 1.0, "check.conjugate_points": 0}
    worse = replace(path, measures=path.measures | checked)
    best = replace(worse, label="p3", target=states.points[2], measures=worse.measures | {"value": 90.0})
    table = tables.paths([worse, unreached, best])
    assert prose(table).startswith(
        "The best path found is p3, to s1/pt3, with the value 90. The next best, p1, is worse by 3.69."
    )
    assert [row[0] for row in rows(table, 200) if row[1:2] and row[1].startswith("s1/")] == ["p3", "p1", "p2"]
    assert "Path p3, the best found, is a local optimum." in prose(table)
    assert "Path p1, behind p3, is a local optimum." in prose(table)


def test_the_least_cost_is_the_best_and_a_tie_is_told(path):
    origin = replace(path.origin, model=replace(path.origin.model, tables={"objective": {"cost": "1"}}))
    first, second = (
        replace(path, origin=origin, label=f"p{i}", measures={"value": 2 - i * 1e-6, "error": 1e-5}) for i in (1, 2)
    )
    assert "is p2, to s1/pt1, with the cost 1.999998. Within their errors, p1 is as good." in prose(
        tables.paths([first, second])
    )


def test_paths_from_other_starts_or_of_a_skiba_point_are_not_ranked(path, states):
    other = replace(path, label="p2", origin=replace(path.origin, settings={"start": {"v": 1}}))
    assert "best" not in prose(tables.paths([path, other]))
    pair = [path, replace(path, label="p2")]
    skiba = replace(states, kind="skiba", origin=replace(path.origin, settings={"paths": [["p1", "p2"]]}))
    assert "best" not in prose(tables.paths(pair, [*pair, skiba]))


def test_a_point_shows_all_that_is_known_of_it(s_branch):
    shown = rows(tables.point(s_branch.events[0], s_branch.origin))
    assert " ".join(shown[0]) == "b1/pt9: fold point of shore"
    for row in (["rho", "5"], ["k", "3", "3"], ["value", "66.666667"], ["1", "of", "20", "-1", "0"]):
        assert row in shown
    assert ["quantity", "mean", "left", "right", "min", "max"] in shown


def test_a_users_text_is_not_markup(s_branch):
    assert "Warning: [/red] :fish:" in prose(tables.branch(replace(s_branch, warnings=("[/red] :fish:",))))


def test_tables_and_documents_do_not_load_matplotlib():
    script = "import sys, contfish.views.text.tables, contfish.views.documents; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
