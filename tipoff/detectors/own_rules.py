"""The user's own rules, as a rival in a replay."""

from collections.abc import Callable

import numpy as np
import polars as pl

from tipoff.errors import InputError
from tipoff.settings import Settings


class OwnRules:
    """Those that are live, and ask for a review or a block."""

    def __init__(self, settings: Settings, subject: str) -> None:
        live = {
            name: rule
            for name, rule in settings.rules_on(subject).items()
            if name in settings.rules and rule.action != "allow" and not rule.shadow
        }
        self.conditions = {name: rule.condition for name, rule in live.items() if rule.when}
        self._left_out = {
            name: "A Cypher query sees today's graph, so it cannot be replayed."
            for name, rule in live.items()
            if rule.query
        }

    def hits(self, size: int, apply: Callable[[pl.Expr], np.ndarray]) -> pl.Series:
        """Whether each of so many rows meets any of the conditions."""
        found = np.zeros(size, bool)
        for name, condition in self.conditions.items():
            try:
                found |= apply(condition)
            except InputError as error:
                self._left_out[name] = str(error)
        return pl.Series(found)

    @property
    def notes(self) -> list[str]:
        return [f'The rule "{name}" is left out. {why}' for name, why in self._left_out.items()]
