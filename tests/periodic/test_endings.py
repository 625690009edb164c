from contfish.periodic.endings import Folds


def test_endless_folds_are_told_from_a_few():
    spiral = [((-0.8) ** k, 10.0 + 3 * k) for k in range(6)]
    assert Folds(tuple(spiral)).converge(6)
    assert not Folds(tuple(spiral[:5])).converge(6)
    assert not Folds(tuple((p, 10.0) for p, _ in spiral)).converge(6)
