"""The roles of a canonical system's fields."""

import contfish as cf
from contfish.canonical.system import canonical_system


def test_each_player_has_a_backward_field_for_each_state():
    system = canonical_system(cf.load("coastal_two_shores").spec)
    assert system.costates == ("lambda_v_west", "lambda_v_east")
    assert (system.agent.tolist(), system.state.tolist()) == ([-1, 0, 1], [0, 0, 0])
    assert system.direction.tolist() == [1, -1, -1]


def test_a_total_and_its_price_are_uniform_and_algebraic():
    system = canonical_system(cf.load("market").spec)
    assert system.uniform.tolist() == system.algebraic.tolist() == [False, True, False, True]


def test_a_plain_system_has_no_agent_and_no_discount():
    system = canonical_system(cf.load("reactor").spec)
    assert (system.agents, system.backward.any(), system.discount({})) == ((), False, 0.0)
