import math
import pickle

import pytest

from contfish.records import GridKind, GridRecord, Origin, PathKind, PathRecord, PointKind, PointRecord
from contfish.records.grid import as_stored, from_stored


def test_measures_are_attributes_and_absent_ones_are_neutral():
    point = PointRecord(PointKind.FOLD, {}, {}, {"defect": 0, "error": 1e-9, "players.west": 2.0})
    assert (point.defect, point.error, point.family, point.multiplicity) == (0, 1e-9, 0, 1)
    assert point.players == {"west": 2.0}
    assert (point.is_saddle, point.is_critical, point.is_cycle, point.has_value) == (True, True, False, False)
    assert math.isnan(point.value)


def test_a_stable_state_of_a_plain_system_is_no_saddle_point():
    assert not PointRecord(PointKind.REGULAR, {}, {}, {"unstable": 0}).is_saddle


def test_measures_are_set_under_their_stored_names():
    path = PathRecord(PathKind.OPTIMAL, Origin(None, {}), {}, None, True, "", {"value": 1.0, "check.bounds": 0.5})
    changed = path.with_measures(value=2.0, checks={"rival": 0.0})
    assert changed.measures == {"value": 2.0, "check.bounds": 0.5, "check.rival": 0.0}
    assert path.value == 1.0
    with pytest.raises(AttributeError, match="valeu"):
        path.with_measures(valeu=2.0)


@pytest.mark.parametrize("stored", ["fold", "of-a-later-version"])
def test_a_kind_is_the_string_that_is_stored(stored):
    kind = pickle.loads(pickle.dumps(PointKind(stored)))
    assert (kind, f"{kind}", repr(kind), hash(kind)) == (stored, stored, repr(stored), hash(stored))


def test_a_policy_is_stored_among_the_paths_and_comes_back_as_it_was():
    policy = GridRecord(GridKind.HJB, Origin(None, {}), {"r": 1.0}, "why", {"value": 2.0}, {"x.start": [0.5]}, (), "p1")
    stored = as_stored(policy)
    assert (type(stored), stored.kind, stored.reached, stored.series) == (PathRecord, "hjb", True, {})
    assert vars(from_stored(stored)) == vars(policy)
    assert policy.start == {"x": 0.5}
