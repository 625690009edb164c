import json
from dataclasses import replace

import numpy as np
import pytest

from contfish.views import documents


def test_a_point_has_its_measures_beside_its_values(states):
    document = documents.point(states.points[1])
    assert list(document) == ["label", "kind", "parameters", "values", "defect", "value", "error"]
    assert (document["label"], document["values"]["v.left"], document["defect"]) == ("s1/pt2", 3, 1)
    assert (type(document["defect"]), type(document["values"]["v.left"])) == (int, float)


def test_a_plain_system_has_no_defect_and_no_value(rest):
    document = documents.point(rest.events[0])
    assert (document["unstable"], document["frequency"], document["criticality"]) == (0, 1, "subcritical")
    assert not {"defect", "value"} & set(document)


def test_what_is_not_finite_is_null(states):
    point = replace(states.points[0], values={"v": np.float32("inf")}, measures={"value": np.nan})
    document = documents.point(point)
    assert (document["values"], document["value"]) == ({"v": None}, None)


def test_a_branch_counts_its_points_and_lists_its_events(s_branch):
    document = documents.branch(s_branch)
    assert (document["label"], document["points"], document["ends"]) == ("b1", 33, ["range", "stalled"])
    assert [(e["kind"], e["parameters"]["rho"]) for e in document["events"]] == [("fold", 5), ("fold", 1)]
    assert document["stretches"][1] == {"first": "b1/pt9", "last": "b1/pt25", "defect": 1}


def test_only_a_path_that_was_reached_has_a_value(path, unreached):
    assert documents.path(path)["value"] == pytest.approx(86.3128791)
    document = documents.path(replace(unreached, measures={"share": 0.4, "value": 7.0}))
    assert (document["reached"], document["value"], document["share"]) == (False, None, 0.4)
    assert (document["target"]["label"], document["reason"]) == ("s1/pt3", unreached.reason)
    assert documents.path(replace(path, target=None))["target"] is None


def test_a_result_is_strict_json(s_branch, cycles, cusp, states, path):
    document = documents.result([s_branch, cycles, cusp, states, replace(path, reached=np.True_)])
    assert {key: len(entries) for key, entries in document.items()} == {
        "branches": 3,
        "states": 3,
        "paths": 1,
    }
    assert json.loads(json.dumps(document, allow_nan=False)) == document


def test_finding_no_state_is_a_result(states):
    empty = replace(states, points=(), warnings=("the search met its limit",))
    assert documents.result([empty]) == {"states": [], "warnings": ["the search met its limit"]}


def test_a_simulation_has_its_final_states_and_no_standard_error(path):
    record = replace(path, kind="simulation", target=None, measures={"value": 2.5, "extinction": 4.0})
    document = documents.simulation(record)
    assert (document["value"], document["standard_error"], document["extinction"]) == (2.5, 0, 4)
    assert document["final"] == {"v": path.series["v"][-1]}
    plain = documents.simulation(replace(record, measures={}))
    assert (plain["value"], plain["standard_error"], plain["extinction"]) == (None, None, None)
    assert json.loads(json.dumps(plain, allow_nan=False)) == plain
