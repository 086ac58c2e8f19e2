"""Features once computed are kept until something at or before their cut-off changes."""

import hashlib
import json
import logging
from collections.abc import Collection
from dataclasses import replace
from functools import cache
from pathlib import Path

import polars as pl

from tipoff.features.asof.fingerprints import DailyFingerprints
from tipoff.features.history import History
from tipoff.features.matrix import compute_features
from tipoff.features.moments import Moments
from tipoff.store.atomic_write import atomic_file
from tipoff.words import count

log = logging.getLogger(__name__)

KEY = ["user_id", "cutoff"]


class FeatureCache:
    def __init__(self, history: History, folder: Path, *, read_only: bool = False) -> None:
        self._history = history
        self.folder = folder
        self.read_only = read_only
        self._used: set[Path] = set()

    def features(self, moments: Moments, name: str, families: Collection[str]) -> pl.DataFrame:
        file = self.folder / name
        self._used.add(file)
        recipe = self.recipe(moments.snapshots.grid, families)
        known = self._still_true(file, recipe)
        wanted = moments.accounts.select(KEY)
        rest = moments.accounts.join(known, on=KEY, how="anti", maintain_order="left")
        if len(rest) or known.width == len(KEY):
            log.debug(f"Computing features of {count(len(rest), 'moment')}")
            # `moments` remembers its contacts, which the features of labels need again.
            part = moments if len(rest) == len(moments) else replace(moments, accounts=rest)
            fresh = rest.select(KEY).hstack(compute_features(part, families).get_columns())
            known = fresh if part is moments else pl.concat([known, fresh], how="diagonal")
        in_order = known.select(KEY).equals(wanted)
        table = known if in_order else wanted.join(known, on=KEY, how="left", maintain_order="left")
        if len(rest) and not self.read_only:
            stamp = {"recipe": recipe, "fingerprints": self._fingerprints.model_dump_json()}
            with atomic_file(file) as draft:
                table.write_parquet(draft, compression="lz4", statistics=False, metadata=stamp)
        return table.drop(KEY)

    def keep(self, name: str) -> None:
        """For a file that this scoring has no need of, but a later one may."""
        self._used.add(self.folder / name)

    def drop_unused(self) -> None:
        for file in set(self.folder.glob("*.parquet")) - self._used:
            file.unlink()

    @property
    def _fingerprints(self) -> DailyFingerprints:
        return DailyFingerprints.of(self._history)

    def _still_true(self, file: Path, recipe: str) -> pl.DataFrame:
        stamp = pl.read_parquet_metadata(file) if file.exists() else {}
        if stamp.get("recipe") != recipe:
            return pl.DataFrame(schema={"user_id": pl.String, "cutoff": pl.Int64})
        changed = self._fingerprints.first_difference(
            DailyFingerprints.model_validate_json(stamp["fingerprints"])
        )
        return pl.read_parquet(file, glob=False).filter(pl.col("cutoff") < changed)

    def recipe(self, grid: int, families: Collection[str]) -> str:
        """What decides the features, besides the rows of data."""
        history = self._history
        starts = {table: span.first for table, span in history.coverage.items()}
        kinds = [history.entities["kind"], history.payments["stream"]]
        columns = [
            history.activities,
            [sorted(each.unique()) for each in kinds],
            str(history.profile_columns),
            sorted(families),
        ]
        return json.dumps([_code(), pl.__version__, grid, history.data_start, starts, columns])


@cache
def _code() -> str:
    """So that no upgrade, and no edit of a family, is answered from before it."""
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in sources)).hexdigest()
