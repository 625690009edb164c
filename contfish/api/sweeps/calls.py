"""A computation that is described now, and run later or elsewhere."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class DeferredCall:
    """A verb with its arguments."""

    verb: Callable[..., Any]
    subject: Any
    """Its first argument: a model, or a result that brings one."""
    options: Mapping[str, Any]

    @classmethod
    def of(cls, verb: Callable[..., Any], subject: Any, /, **options: Any) -> Self:
        """Options that are None keep the verb's own defaults."""
        return cls(verb, subject, {name: value for name, value in options.items() if value is not None})

    def run(self, **further: Any) -> Any:
        return self.verb(self.subject, **self.options, **further)
