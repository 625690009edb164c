"""Run one case, wherever that is. It comes as bytes, so that only this module need be understood on the way."""

import pickle
import threading
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from contfish.errors import ComputationError, InputError, ResultWarning
from contfish.version import __version__

_ONE_AT_A_TIME = threading.Lock()  # warnings are caught for a whole process


@dataclass(frozen=True)
class CaseOutcome:
    """What a worker sends back of a case."""

    status: str
    """As that of a Case."""
    message: str = ""
    values: Mapping[str, float] = field(default_factory=dict)
    records: Sequence[Any] = ()
    """Each comes after those that it refers to."""
    bad_input: bool = False


def work(pickled_call: bytes, version: str) -> CaseOutcome:
    if version != __version__:
        return CaseOutcome("lost", f"its worker has contfish {__version__}, and not {version}.")
    try:
        call = pickle.loads(pickled_call)
    except Exception as error:
        return CaseOutcome("lost", f"its worker cannot load it ({_described(error)}).")
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        try:
            values, records = _computed(call)
        except (Exception, SystemExit) as error:
            return failure(error)
    notes = (str(warning.message) for warning in caught if issubclass(warning.category, ResultWarning))
    return CaseOutcome("done", " ".join(dict.fromkeys(notes)), values, records)


def failure(error: BaseException) -> CaseOutcome:
    if isinstance(error, MemoryError):
        return CaseOutcome("lost", "its worker had not enough memory.")
    known = isinstance(error, InputError | ComputationError)
    return CaseOutcome("failed", str(error) if known else _described(error), bad_input=isinstance(error, InputError))


def _computed(call: Any) -> tuple[dict[str, float], list[Any]]:
    """Run a call, for its row of the table and its results. Those of a user's function are the ones it returns."""
    from contfish.api.recording import keeping
    from contfish.api.sweeps.case_calls import is_own
    from contfish.api.sweeps.rows import row

    with keeping() as kept:
        result = call.run()
    return row(result), kept if is_own(call.verb) else _within(result)


def _within(result: Any) -> list[Any]:
    if hasattr(result, "_records"):
        return list(result._records)
    parts = result.values() if isinstance(result, Mapping) else result if isinstance(result, tuple) else ()
    return [record for part in parts for record in _within(part)]


def _described(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
