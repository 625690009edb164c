"""The steps of natural-parameter continuation."""

from contfish.continuation.tightening import Tightening


def accepted(stages, longest_step):
    found = []
    for ahead in stages:
        if ahead - stages.reached <= longest_step(stages.reached):
            stages.accept()
            found.append(ahead)
    return found


def test_steps_shrink_where_they_fail_and_grow_again_up_to_one_stage():
    found = accepted(Tightening(shortest=0.1, goal=3), lambda here: 0.3 if here < 0.25 else 9)
    assert found == [0.25, 0.75, 1.75, 2.75, 3]


def test_whole_stages_are_landed_on():
    found = accepted(Tightening(shortest=0.1, goal=3, whole=True), lambda here: 0.3 if here < 0.25 else 9)
    assert found == [0.25, 0.75, 1, 2, 3]


def test_it_ends_where_no_step_is_short_enough():
    stages = Tightening(shortest=0.1)
    assert (accepted(stages, lambda here: 1.5 - here), stages.reached) == ([1, 1.5], 1.5)
