"""Results that concern the whole graph, computed once for all batches and threads."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any, TypeVar, cast

Result = TypeVar("Result")


class Memo:
    def __init__(self) -> None:
        self._results: dict[Hashable, tuple[Hashable, Any]] = {}
        self._pinned: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, Lock] = defaultdict(Lock)
        self._guard = Lock()

    def once(
        self, name: Hashable, compute: Callable[[], Result], version: Hashable = None
    ) -> Result:
        """Only the latest `version` of each name is kept."""
        if name in self._pinned:
            return cast(Result, self._pinned[name])
        with self.lock(name):
            # Another thread may `clear` at any time.
            if (known := self._results.get(name)) is None or known[0] != version:
                known = self._results[name] = version, compute()
            return cast(Result, known[1])

    def pin(self, name: Hashable, result: object) -> None:
        """For a part of the data, which is told a result that it cannot compute itself."""
        self._pinned[name] = result

    def lock(self, name: Hashable) -> Lock:
        with self._guard:
            return self._locks[name]

    def clear(self) -> None:
        self._results.clear()
