"""A hash of all that decides a call's outcome, by which a sweep knows the cases that a file already has."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import cloudpickle
import numpy as np

from contfish.api.inputs.model import Model
from contfish.api.sweeps.case_calls import is_own
from contfish.steady.equations import Equations
from contfish.version import __version__


def fingerprint(thing: Any) -> str:
    return hashlib.sha256(json.dumps([__version__, _plain(thing)]).encode()).hexdigest()[:32]


def _plain(thing: Any) -> Any:
    match thing:
        case None | bool() | str():
            return thing
        case Real():
            return int(thing) if thing % 1 == 0 else float(thing)  # type: ignore[call-overload]
        case np.ndarray():
            return [thing.shape, thing.dtype.str, _digest(thing.tobytes())]
        case Model():
            return _plain(thing.record())
        case Equations():
            return _plain([thing.residual, thing.jacobian, thing.guess, thing.parameters])
        case Mapping():
            return [[str(name), _plain(thing[name])] for name in sorted(thing, key=str)]
        case _ if hasattr(thing, "_records"):
            return _plain(thing._records)
        case list() | tuple():
            return [_plain(each) for each in thing]
        case _ if is_dataclass(thing) and not isinstance(thing, type):
            return [_plain(getattr(thing, field.name)) for field in fields(thing) if field.name != "created"]
        case _ if inspect.isfunction(thing):
            return thing.__qualname__ if is_own(thing) else [_digest(cloudpickle.dumps(thing)), _source(thing)]
    return _digest(cloudpickle.dumps(thing))


def _source(function: Any) -> str:
    """A hash of the function's module, since a function that can be imported is pickled by its name alone."""
    with suppress(OSError, TypeError):
        if function.__module__ != "__main__":
            return _digest(inspect.getsource(inspect.getmodule(function) or function).encode())
    return ""


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
