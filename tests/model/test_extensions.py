"""How constraints, players, periods and totals are read, and how mistakes in them are named."""

import pytest

import contfish as cf
from contfish.model.expressions.evaluation import evaluate

FISHERY = cf.Model(
    parameters={"rho": 0.05},
    states={"B": {"rate": "B * (1 - B) - h - k"}},
    controls={"h": {}, "k": {}},
    objective={"discount": "rho", "profit": "sqrt(h) + sqrt(k)"},
)
GAME = cf.Model(
    extends=FISHERY,
    objective={"profit": False},
    players={"west": {"controls": ["h"], "profit": "sqrt(h)"}, "east": {"controls": "k", "cost": "k^2 - k"}},
)
YEARLY = cf.Model(extends=FISHERY, shocks=["eps"], states={"B": {"rate": False, "next": "(B - h - k) * exp(eps)"}})
COAST = cf.load("coastal_logistic")


def test_the_slack_of_a_constraint_is_not_negative_where_it_holds():
    spec = cf.Model(extends=FISHERY, constraints={"floor": "B > 0.2", "fleet": {"holds": "h + k <= 2"}}).spec
    slacks = [evaluate(each.slack, {"B": 0.5, "h": 1, "k": 3}) for each in spec.constraints.values()]
    assert slacks == pytest.approx([0.3, -2])


def test_the_joint_objective_counts_a_cost_against_the_profits():
    assert evaluate(GAME.spec.objective.profits["domain"], {"h": 4, "k": 3}) == 2 - 6
    assert GAME.spec.unknowns == ("B", "lambda_B_west", "lambda_B_east")
    assert cf.Model.from_record(GAME.cooperating().record()).spec.unknowns == ("B", "lambda_B")


def test_a_total_that_is_written_twice_is_one_unknown():
    rate = "v * (1 - mean(v)) - 0.1 * mean(v) + integral(k, left)"
    assert len(cf.Model(extends=COAST, states={"v": {"rate": rate}}).spec.totals) == 2


def test_the_names_of_new_functions_and_tables_are_free_for_models():
    names = ("mean", "integral", "next", "mass", "series", "left", "mu_x")
    model = cf.Model(parameters=dict.fromkeys(names, 1), states={"x": {"rate": " + ".join(names) + " - x"}})
    assert cf.steady_states(model)[0]["x"] == pytest.approx(len(names))


@pytest.mark.parametrize(
    ("parent", "tables", "cause"),
    [
        (FISHERY, {"constraints": {"h": "B >= 0"}}, "'h' is already the name of a control"),
        (FISHERY, {"constraints": {"c": "0 < B < 1"}}, "one inequality"),
        (FISHERY, {"constraints": {"c": "B - 1"}}, "expected an inequality"),
        (FISHERY, {"constraints": {"c": "rho > 0"}}, "depends on no state and no control"),
        (FISHERY, {"constraints": {"c": {"holds": "B > 1", "at": "horizon"}}}, "needs an objective.horizon"),
        (FISHERY, {"constraints": {"c": "B > 0"}, "parameters": {"mu_c": 1}}, "its multiplier would be 'mu_c'"),
        (FISHERY, {"objective": {"horizon": {"min": 5, "max": 2}}}, r"min \(5\) must lie between 0 and max \(2\)"),
        (FISHERY, {"objective": {"horizon": {"min": 5}}}, "'max' is missing"),
        (FISHERY, {"objective": {"discount": "h"}}, "not on the control 'h'"),
        (FISHERY, {"states": {"B": {"rate": "mean(B) - h - k"}}}, r"it needs a \[domain\]"),
        (FISHERY, {"shocks": ["eps"]}, "a shock may stand only in `next`"),
        (FISHERY, {"cooperative": True}, r"only a model with \[players\]"),
        (GAME, {"players": {"east": False}}, "the control 'k' has no owner"),
        (GAME, {"players": {"east": {"controls": ["k", "h"]}}}, "the control 'h' already belongs to 'west'"),
        (GAME, {"players": {"east": {"controls": ["kk"]}}}, "unknown control 'kk'"),
        (GAME, {"objective": {"profit": "h"}}, "each player has its own profit"),
        (GAME, {"players": {"east": {"discount": 0.1}}, "cooperative": True}, "their discounts differ"),
        (YEARLY, {"states": {"y": {"rate": "-y"}}}, "`next` in all of its states or in none"),
        (YEARLY, {"objective": {"profit": "sqrt(h + k) * exp(eps)"}}, "the shock 'eps' may stand only in `next`"),
        (YEARLY, {"objective": {"horizon": 2.5}}, "must be a whole number"),
        (YEARLY, {"states": {"B": {"noise": 0.1}}}, "takes no noise"),
        (COAST, {"objective": {"discount": "0.1 * v"}}, "Use its mean or its integral"),
        (COAST, {"states": {"v": {"rate": "integral(k)"}}}, "Name its boundary"),
        (COAST, {"states": {"v": {"rate": "integral(v, lft)"}}}, "unknown boundary 'lft'"),
        (COAST, {"states": {"v": {"initial": "mean(x)"}}}, "not on a total"),
        (COAST, {"controls": {"k": {"max": "integral(k, left)"}}}, "not on a total of controls"),
        (COAST, {"states": {"v": {"cross": {"w": 1}}}}, "no state is 'w'"),
        (COAST, {"states": {"v": {"mass": -1}}}, "must not be negative"),
    ],
)
def test_a_mistake_is_refused_by_its_cause(parent, tables, cause):
    with pytest.raises(cf.InputError, match=cause):
        cf.Model(extends=parent, **tables)


def test_a_rule_may_use_the_models_totals_and_no_others():
    model = cf.Model(
        domain={"x": [0, 1]},
        states={"v": {"rate": "v * (1 - mean(v)) - h", "diffusion": 1}},
        controls={"h": {}},
        objective={"profit": "log(h)", "discount": 0.1},
    )
    for _ in range(2):  # a refusal leaves nothing behind
        with pytest.raises(cf.InputError, match="only the model's own totals"):
            model.policy("h", "mean(v^2)", "here")
    assert model.policy("h", "mean(v)", "here") == model.condition("mean(v)", "there")
