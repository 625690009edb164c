"""How a result was computed: enough to compute it again."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import numpy as np

from contfish.version import __version__


@dataclass(frozen=True, eq=False)
class ModelRecord:
    """A model that needs no other file."""

    name: str
    tables: Mapping[str, Any]
    """The model file's tables, with `extends` merged and set parameters applied. JSON can hold them."""
    fields: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The data of each `[fields]` entry: one row per measurement, coordinates first and the value last."""

    @property
    def minimizes(self) -> bool:
        """Whether its value is a cost. That of a game is one only if each player's is."""
        objectives = self.tables.get("players", {}).values() or [self.tables.get("objective", {})]
        return all("cost" in objective for objective in objectives)

    @property
    def is_game(self) -> bool:
        """Whether it has several players, who compete."""
        return len(self.tables.get("players", ())) > 1 and not self.tables.get("cooperative")

    @property
    def is_discrete(self) -> bool:
        """Whether its time runs in periods."""
        return any("next" in state for state in self.tables.get("states", {}).values())


@dataclass(frozen=True, eq=False)
class Origin:
    """The model, the settings and the product behind a result."""

    model: ModelRecord | None
    """None for equations that were given as Python functions."""
    settings: Mapping[str, Any]
    """The verb's arguments, such as `tolerance`. JSON can hold them."""
    version: str = __version__
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
