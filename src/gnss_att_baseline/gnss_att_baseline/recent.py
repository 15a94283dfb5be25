"""A small cache, for what depends only on which signals are tracked. Under trees, a few sets take turns."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")
_KEPT = 32


class Recent(Generic[Value]):
    def __init__(self) -> None:
        self._values: dict[Hashable, Value] = {}

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        self._values[key] = value = self._values.pop(key) if key in self._values else make()
        if len(self._values) > _KEPT:
            del self._values[next(iter(self._values))]
        return value
