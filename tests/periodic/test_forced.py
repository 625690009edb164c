"""The search for forced cycles from the steady states of the mean rates."""

import pytest

import contfish as cf
from contfish.periodic.families import forced


@pytest.mark.parametrize(("parameter", "searches"), [("A", 1), ("c", 4)])
def test_the_mean_rates_are_searched_again_only_if_they_change(parameter, searches, monkeypatch):
    calls, search = [], forced.all_states
    monkeypatch.setattr(forced, "all_states", lambda *arguments: calls.append(1) or search(*arguments))
    model = cf.Model(parameters={"A": 1, "c": 1}, period="2 * pi", states={"x": {"rate": "c - x + A * cos(t)"}})
    (branch,) = cf.cycles(model, parameter, (0.5, 2))
    assert len(calls) == searches
    for cycle in branch:
        assert cycle["x.max"] == pytest.approx(cycle["c"] + cycle["A"] / 2**0.5, rel=1e-5)
