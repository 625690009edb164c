"""What is made anew only when a parameter that it depends on has changed."""

from collections.abc import Callable, Iterable, Mapping
from typing import Generic, TypeVar

T = TypeVar("T")


class Latest(Generic[T]):
    """A cache of one value, which lasts for as long as the named parameters do not change."""

    def __init__(self, parameters: Iterable[str]) -> None:
        self._names = list(parameters)
        self._held: tuple[list[float], T] | None = None

    def at(self, parameters: Mapping[str, float], make: Callable[[Mapping[str, float], T | None], T]) -> T:
        """`make` is given the parameters and the value that it replaces."""
        key, held = [parameters[name] for name in self._names], self._held
        if held is None or held[0] != key:
            held = self._held = key, make(parameters, held[1] if held else None)
        return held[1]
