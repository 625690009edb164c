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


@dataclass(frozen=True, eq=False)
class Origin:
    """The model, the settings and the product behind a result."""

    model: ModelRecord | None
    """None for equations that were given as Python functions."""
    settings: Mapping[str, Any]
    """The verb's arguments, such as `tolerance`. JSON can hold them."""
    version: str = __version__
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
