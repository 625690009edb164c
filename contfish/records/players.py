"""The players' accounts, which are the measures `players.NAME` of a point, a path or a policy."""

from collections.abc import Mapping

PLAYERS = "players."


def players(measures: Mapping[str, float]) -> dict[str, float]:
    """Each player's value."""
    return {name.removeprefix(PLAYERS): float(value) for name, value in measures.items() if name.startswith(PLAYERS)}
