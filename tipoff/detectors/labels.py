"""A label as users read it."""

import polars as pl

LABEL = pl.col("fraud").replace_strict({True: "fraud", False: "normal"}, default=None)
