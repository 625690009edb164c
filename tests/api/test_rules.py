"""A control problem under a harvest rule is a plain system."""

import pytest

import contfish as cf


def fishery(**more):
    return cf.Model(
        parameters={"r": 0.8, "K": 2e5, "p": 3, "rho": 0.05},
        define={"revenue": "p * h"},
        states={"B": {"rate": "r * B * (1 - B / K) - h", "min": 0, "initial": "K / 2"}},
        controls={"h": {"min": 0, **more}},
        objective={"discount": "rho", "profit": "sqrt(revenue)"},
    )


def test_a_proportional_rule_gives_the_yield_effort_curve():
    branch = cf.trace(fishery(), "F", (0, 1), control={"h": "F * B"})
    assert branch["h"] == pytest.approx(branch["F"] * 2e5 * (1 - branch["F"] / 0.8), abs=1e-3)
    assert branch["profit"] ** 2 == pytest.approx(branch["revenue"], abs=1e-3)
    assert branch["F"].max() == pytest.approx(0.8)


def test_a_hockey_stick_folds_where_the_quota_is_the_greatest_yield():
    rule = {"h": "Q * min(1, B / trigger)"}
    branch = cf.trace(fishery(), "Q", (0, 6e4), control=rule, parameters={"trigger": "K / 4"})
    assert branch.folds[0]["Q"] == pytest.approx(0.8 * 2e5 / 4)


def test_a_rule_is_clipped_to_the_bounds():
    states = cf.steady_states(fishery(max="0.2 * B"), control={"h": "F * B"}, parameters={"F": 0.5})
    assert sorted((state["B"], state.unstable) for state in states) == [(0, 1), (pytest.approx(1.5e5), 0)]


def test_a_stored_rule_is_resumed_and_can_be_replaced(tmp_path):
    cf.steady_states(fishery(), control={"h": "0.2 * B"}, file=tmp_path / "a.h5")
    with cf.open(tmp_path / "a.h5") as stored:
        state = max(stored["s1"], key=lambda state: state["B"])
    assert cf.trace(state, "r", (0.4, 1))[0]["B"] == pytest.approx(1e5)
    assert cf.trace(state, "r", (0.5, 1), control={"h": "0.25 * B"})[0]["B"] == pytest.approx(1e5)


def test_a_control_at_the_shore_is_reported_there():
    model = cf.load("coastal_linear")
    (best,) = (state for state in cf.steady_states(model) if state["v.left"] > 0)
    states = cf.steady_states(model, control={"k": f"{best['k'] / best['v.left']!r} * v"})
    assert [states[0][name] for name in ("k", "h", "profit")] == pytest.approx(
        [best[name] for name in ("k", "h", "profit")]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": {"h": "F * B"}}, "unknown name 'F'.*--set F="),
        ({"control": {"H": 1}}, "unknown control 'H'"),
        ({"control": {"h": "lambda_B"}}, "not on the costate"),
        ({"control": "h = 1"}, "expected a dict"),
        ({"control": {"h": 1}, "parameters": {"F": 1}}, "unknown parameter 'F'"),
        ({"cooperative": True}, r"\[players\]"),
    ],
)
def test_bad_rules_are_refused_by_name(options, message):
    with pytest.raises(cf.InputError, match=message):
        cf.steady_states(fishery(), **options)
