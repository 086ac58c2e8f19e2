"""A whole evaluation, as evaluation.json holds it."""

from datetime import datetime
from typing import TYPE_CHECKING

import polars as pl
from pydantic import BaseModel

from tipoff.learning.evaluation.replay_results import Replay
from tipoff.learning.evaluation.results import METRICS, Protocol, Section

if TYPE_CHECKING:
    from altair import TopLevelMixin


class Evaluation(BaseModel):
    evaluated_at: datetime
    as_of: datetime | None
    false_positive_budget: float
    replays: list[Replay] = []
    """What a fixed number of reviews a day would have found: of accounts, and of transfers."""
    protocols: list[Protocol]
    """The walk forward comes first, where the data allows one."""
    warnings: list[str]
    sections: list[Section] = []

    def headline(self) -> pl.DataFrame:
        """The main figures as text, for people to read."""
        shown = ("auc", "average_precision", "tpr_at_5")
        return pl.DataFrame(
            {"split": protocol.title, "method": result.name}
            | {METRICS[name]: str(result.metrics[name]) for name in shown}
            for protocol in self.protocols
            for result in protocol.methods
        )

    def charts(self, protocol: int = 0) -> dict[str, "TopLevelMixin"]:
        """Altair charts by title, for one of `protocols`."""
        from tipoff.learning.evaluation.charts import charts  # Altair is slow to import

        return charts(self.protocols[protocol])

    def to_json(self) -> str:
        return self.model_dump_json(indent=1)
