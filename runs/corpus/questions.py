"""The questions of the corpus: how one is read from `questions.toml`, put to contfish, and judged."""

import re
import tomllib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

import numpy as np

import contfish as cf

FOLDER = Path(__file__).parent
STANDARD_ERRORS = 4
"""How far a Monte Carlo mean may lie from the right value."""


class Verdict(StrEnum):
    RIGHT = "right"
    SLOW = "slow"
    NO_ANSWER = "no answer"
    WRONG = "wrong"


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    remark: str = ""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Question:
    """A table of `questions.toml`, whose keys docs/evidence/corpus.md explains."""

    name: str
    model: str
    ask: str
    method: str
    right: dict[str, Any] = field(default_factory=dict)
    tolerance: float = 1e-5
    refusal: str | None = None
    never_says: str | None = None
    test: str | None = None

    @property
    def file(self) -> Path:
        """The model's, in the folder of its subject."""
        files = list((FOLDER / "models").rglob(f"{self.model}.toml"))
        if len(files) != 1:
            raise LookupError(f"{self.name}: {len(files)} files in models/ are called {self.model}.toml.")
        return files[0]

    @property
    def verb(self) -> str:
        return self.ask.partition("(")[0]

    @property
    def is_small_ode(self) -> bool:
        """Whether it has no domain and at most ten states. Only such a question can be slow."""
        tables = tomllib.loads(self.file.read_text(encoding="utf-8"))
        return "domain" not in tables and len(tables["states"]) <= 10


def read() -> dict[str, Question]:
    tables = tomllib.loads((FOLDER / "questions.toml").read_text(encoding="utf-8"))
    return {name: Question(name, **{"model": name, **table}) for name, table in tables.items()}


def ask(question: Question) -> Any:
    return eval(question.ask, {}, _Attributes(cf, model=cf.load(question.file)))


def quantity(answer: Any, expression: str) -> np.ndarray:
    """The value of a key of `right`."""

    def where(kind: str, name: str) -> list[float]:
        return sorted(event[name] for event in answer.events if event.kind == kind)

    return np.array(eval(expression, {"answer": answer, "where": where, "np": np}, _Attributes(answer)))


def put(question: Question) -> Outcome:
    """Ask contfish, in this process, and judge all but its speed."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cf.ResultWarning)
        warnings.simplefilter("always", RuntimeWarning)
        try:
            answer = ask(question)
        except Exception as error:  # a crash is a finding too, and must not end the run
            answer = error
    return judge(question, answer, tuple(dict.fromkeys(str(warning.message) for warning in caught)))


def judge(question: Question, answer: Any, said: tuple[str, ...] = ()) -> Outcome:
    """Set a result of contfish, or the exception that it raised, and its warnings beside what is right."""
    cause = _why_not(answer)
    words = [*said, cause or getattr(answer, "reason", "")]
    if question.never_says and (false := [text for text in words if re.search(question.never_says, text)]):
        return Outcome(Verdict.WRONG if cause is None else Verdict.NO_ANSWER, f"it says: {false[0]}", said)
    if cause is not None:
        is_true = question.refusal and any(re.search(question.refusal, text) for text in words)
        return Outcome(Verdict.RIGHT if is_true else Verdict.NO_ANSWER, cause, said)
    if not question.right:
        return Outcome(Verdict.WRONG, "it answers where it should refuse", said)
    stated = [getattr(part, "error", None) or 0.0 for part in (answer, *getattr(answer, "events", ()))]
    if misses := "; ".join(_misses(question, answer, max(question.tolerance, *stated))):
        return Outcome(Verdict.WRONG, misses, said)
    coarse = any(_misses(question, answer, question.tolerance))
    return Outcome(Verdict.RIGHT, f"only to its own stated error, {max(stated):.0e}" if coarse else "", said)


def _why_not(answer: Any) -> str | None:
    """The cause that contfish gives for having no answer; None if it has one."""
    if isinstance(answer, Exception):
        return f"{type(answer).__name__}: {answer}"
    if not getattr(answer, "reached", True):
        return f"not reached: {answer.reason}"
    return "nothing was found" if isinstance(answer, list) and not answer else None


def _misses(question: Question, answer: Any, relative: float) -> Iterator[str]:
    """Each quantity that is off by more than a relative error."""
    scatter = STANDARD_ERRORS * (getattr(answer, "standard_error", None) or 0.0)
    for name, right in question.right.items():
        try:
            got = quantity(answer, name)
        except (LookupError, NameError, AttributeError, TypeError, ValueError, cf.ComputationError) as error:
            yield f"{name} cannot be read: {error}"
            continue
        if not _agrees(got, np.array(right), relative, scatter):
            yield f"{name} is {got.tolist()}, not {right}"


def _agrees(got: np.ndarray, right: np.ndarray, relative: float, scatter: float) -> bool:
    """Counts, words and truths must be equal. Beside a right value of 0, the error is taken as absolute."""
    if got.shape != right.shape:
        return False
    if right.dtype.kind != "f" or got.dtype.kind not in "fi":
        return got.tolist() == right.tolist()
    return bool(np.all(abs(got - right) <= np.maximum(relative * np.where(right, abs(right), 1), scatter)))


class _Attributes(dict[str, Any]):
    """Names for `eval`: those given, and then the attributes of an object, which are read only when they are used."""

    def __init__(self, owner: object, **names: Any) -> None:
        super().__init__(names)
        self._owner = owner

    def __missing__(self, name: str) -> Any:
        try:
            return getattr(self._owner, name)
        except AttributeError:
            raise KeyError(name) from None
