"""One look at the data, shared by training, scoring and evaluation."""

import copy
import logging
from functools import cached_property

import polars as pl

from tipoff.accounts.cohort import Cohort
from tipoff.accounts.evidence import Evidence, left_out
from tipoff.accounts.families import FAMILIES, position
from tipoff.accounts.families.position import Atlas
from tipoff.accounts.feature_cache import FeatureCache
from tipoff.accounts.history import History
from tipoff.accounts.horizons import Horizon, horizons_for
from tipoff.accounts.outages import Outage, find_outages
from tipoff.accounts.snapshots import Snapshots
from tipoff.errors import InputError
from tipoff.settings import Settings
from tipoff.words import listing

log = logging.getLogger(__name__)


class Observations:
    def __init__(
        self, history: History, snapshots: Snapshots, cache: FeatureCache, settings: Settings
    ) -> None:
        self.history = history
        self.snapshots = snapshots
        self.settings = settings
        self.horizons = horizons_for(history, settings.horizons)
        self._cache = cache
        self._evidence: dict[tuple[Horizon, bool, tuple[str, ...]], Evidence] = {}

    @cached_property
    def families(self) -> tuple[str, ...]:
        """Those that the data and the settings allow. Says what was left out, and why."""
        reasons = left_out(self.history, self.settings.exclude_families)
        # Times rule the map out, but they are nothing that the user should mend.
        news = {name: why for name, why in reasons.items() if name != position.FAMILY.name}
        for reason in dict.fromkeys(news.values()):
            titles = [FAMILIES[name].title.lower() for name in news if news[name] == reason]
            log.warning(f"Evidence left out, as {reason}: {listing(titles)}.")
        if reasons.keys() == FAMILIES.keys():
            raise InputError(
                "There is no evidence to judge accounts by.\n"
                "Load contacts, activity, or a users table with profile columns."
            )
        history = self.history
        if history.timed and "contacts" not in history.coverage and len(history.links.contacts):
            log.warning(
                "The contacts have no times, so they count as always there. "
                "That may leak the future into the features."
            )
        return tuple(name for name in FAMILIES if name not in reasons)

    @cached_property
    def atlas(self) -> Atlas | None:
        """A map for a new model. Scoring uses the one that its model was trained with."""
        if position.FAMILY.name not in self.families:
            return None
        log.info("Mapping the graph")
        return Atlas.draw(self.history)

    @cached_property
    def outages(self) -> list[Outage]:
        found = find_outages(self.history)
        for outage in found:
            log.warning(f"{outage}.")
        return found

    def with_labels(self, labels: pl.DataFrame) -> "Observations":
        """The evidence does not depend on labels, so it is shared."""
        other = copy.copy(self)
        other.history = self.history.with_labels(labels)
        return other

    def evidence(
        self, horizon: Horizon, families: tuple[str, ...] | None = None, *, young: bool = False
    ) -> Evidence:
        """Of the accounts that have reached the horizon, and of the `young` if asked."""
        young |= horizon == self.horizons[0]  # scoring will ask for them
        key = (horizon, young, families or self.families)
        if key not in self._evidence:
            accounts = horizon.accounts(self.history, young=young)
            cohort = Cohort(self.history, horizon, accounts, self.snapshots)
            self._evidence[key] = Evidence(cohort, key[2], self._cache.features(cohort, key[2]))
        return self._evidence[key]
