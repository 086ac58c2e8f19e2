"""What holds for the data as a whole, which no shard can tell from its own rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import polars as pl

from tipoff.clock import END, Span
from tipoff.detectors.accounts.scoring.triage import Triage
from tipoff.engine.assembly import RENAMED, excluded_columns, start_of_data
from tipoff.engine.cutoffs import CutoffRule
from tipoff.engine.history import Shape
from tipoff.errors import InputError
from tipoff.inputs import Tables, limits
from tipoff.inputs.values.profile import StoredProfile
from tipoff.settings import Settings


@dataclass(frozen=True)
class Totals:
    settings: Settings
    shards: int
    coverage: Mapping[str, Span]
    data_start: int
    data_end: int
    as_of: int | None
    activities: list[str]
    excluded: tuple[str, ...]
    fraud_labels: int
    families: tuple[str, ...] = ()
    snapshots: list[int] = field(default_factory=list)
    """Their times, in order."""
    first_times: Mapping[str, int] = field(default_factory=dict)
    rule: CutoffRule = CutoffRule.NONE
    wait: int = 0
    """How old an account with no label must be to count as normal."""
    shape: Shape | None = None
    usual_signups: Mapping[int, float] = field(default_factory=dict)
    """For each day that had a sign-up, how many were usual by then."""
    triage: Triage = field(default_factory=Triage)

    @property
    def now(self) -> int:
        return self.data_end if self.as_of is None else self.as_of

    @classmethod
    def of(
        cls,
        reports: Tables,
        profile: StoredProfile,
        attributes: StoredProfile,
        settings: Settings,
        shards: int,
        as_of: int | None,
    ) -> "Totals":
        days = reports["days"]
        of_events = ("contacts", "activity", "transfers", "links")
        spans = {table: Span.of_days(days.filter(table=table)) for table in of_events}
        coverage = {table: span for table, span in spans.items() if span}
        everything = Span.of_days(days)
        start = start_of_data(coverage, everything)
        activities = reports["activities"]["activity"].replace(RENAMED).unique().sort().to_list()
        if len(activities) > limits.ACTIVITIES:
            raise InputError(
                f"There are {len(activities):,} distinct activities, and the limit is "
                f"{limits.ACTIVITIES}.\nGroup them into kinds such as chat or call."
            )
        fraud = int(reports["labels"].filter(label="fraud")["len"].sum())
        unfit = [name for name, traits in profile.traits.items() if traits.unfit]
        excluded = excluded_columns(
            [*profile.types, *attributes.types], settings.exclude_columns, unfit
        )
        end = everything.last if everything else END
        return cls(settings, shards, coverage, start, end, as_of, activities, excluded, fraud)

    def with_months_ending(self, days: pl.DataFrame) -> "Totals":
        """Rows that sum up a month stand at its end, and that is where activity's coverage ends."""
        if not days["sums"].any() or not (ended := Span.of_days(days)):
            return self
        activity = replace(ended, first=self.coverage["activity"].first)
        return replace(self, coverage={**self.coverage, "activity": activity})
