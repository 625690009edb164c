import pytest

from contfish.records import BranchRecord, Origin, PointRecord
from contfish.views.stability import stretches


def cut(*points):
    records = tuple(PointRecord(kind, {}, {}, {"defect": defect}) for kind, defect in points)
    found = stretches(BranchRecord("branch", Origin(None, {}), points=records))
    return [(stretch.first, stretch.last, stretch.stability.count) for stretch in found]


@pytest.mark.parametrize("own", [0, 1])
def test_a_stretch_ends_at_the_fold_whichever_count_the_fold_has(own):
    assert cut(("regular", 0), ("fold", own), ("regular", 1)) == [(0, 1, 0), (1, 2, 1)]


@pytest.mark.parametrize(
    ("counts", "between"), [((0, 0, 0, 0), 1), ((0, 0, 2, 2), 1), ((1, 0, 1, 1), 0), ((1, 1, 2, 1), 2)]
)
def test_the_count_between_adjacent_events_follows_from_their_crossings(counts, between):
    points = zip(("regular", "branch", "fold", "regular"), counts, strict=True)
    assert cut(*points) == [(0, 1, counts[0]), (1, 2, between), (2, 3, counts[3])]


def test_a_hopf_point_moves_two_eigenvalues():
    assert cut(("regular", 0), ("hopf", 0), ("fold", 1), ("regular", 1)) == [(0, 1, 0), (1, 2, 2), (2, 3, 1)]


def test_a_requested_point_cuts_nothing():
    assert cut(("regular", 1), ("at", 1), ("regular", 1)) == [(0, 2, 1)]


def test_a_curve_of_folds_has_no_stability(cusp):
    assert [stretch.stability for stretch in stretches(cusp)] == [None]
