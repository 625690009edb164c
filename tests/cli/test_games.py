"""How players are shown."""

import pytest


def test_cooperation_is_set_beside_the_nash_equilibrium_and_stored(run):
    nash = run("path two_fleets --json").document["paths"][0]
    joint = run("path two_fleets --cooperative --json -o a.h5").document["paths"][0]
    assert joint["nash"]["players"] == pytest.approx(nash["players"])
    assert sum(joint["players"].values()) == pytest.approx(joint["value"])
    assert joint["value"] > nash["value"]
    shown = run("show a.h5").out
    assert "--cooperative" in shown
    assert f"{joint['players']['second']:.8g}" in shown


def test_only_players_can_cooperate(run):
    ran = run("states shallow_lake --cooperative")
    assert (ran.status, "[players]" in ran.err) == (2, True)
