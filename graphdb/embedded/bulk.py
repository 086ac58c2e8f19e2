"""The files and arguments of a bulk import.

Only ids and contacts go this way. Other properties have names that users choose, which the
importer's headers cannot all express; they follow over Bolt, as in any later load.
"""

from pathlib import Path

import polars as pl


def prepare(folder: Path, user_ids: pl.Series, contacts: pl.DataFrame) -> list[str]:
    users = user_ids.to_frame("id").with_row_index(":ID")
    node = pl.Enum(user_ids)
    links = contacts.select(
        pl.col("source").cast(node).to_physical().alias(":START_ID"),
        pl.col("target").cast(node).to_physical().alias(":END_ID"),
        pl.when("live").then(pl.lit("CONTACT")).otherwise(pl.lit("FORMER_CONTACT")).alias(":TYPE"),
        pl.col("added_at").alias("added_at:datetime"),
        pl.col("deleted_at").alias("deleted_at:datetime"),
    )
    users.write_csv(folder / "users.csv", quote_style="non_numeric")
    links.write_csv(folder / "contacts.csv", datetime_format="%Y-%m-%dT%H:%M:%S%.6fZ")
    return [
        *("database", "import", "full", "neo4j"),
        "--id-type=integer",
        "--nodes=User=users.csv",
        "--relationships=contacts.csv",
    ]
