"""Features and training moments of what a workspace holds, for tests that look inside."""

from pathlib import Path

import numpy as np
import polars as pl

from graphdb import contacts
from tipoff.clock import DAY
from tipoff.detectors.accounts.features import FeatureContext
from tipoff.detectors.accounts.training import sampling
from tipoff.detectors.accounts.training.examples import labeled_accounts
from tipoff.engine.assembly import history_of
from tipoff.engine.cutoffs import CutoffRule, rule_for, with_cutoffs
from tipoff.engine.snapshots import Snapshots
from tipoff.settings import Settings
from tipoff.store.contents import USER_PROPERTIES, Contents, after_load, logged_contents
from tipoff.store.logs import SCHEMAS, Logs

NOWHERE = Path(__file__).parent / "nowhere"
DECLARED = {
    "cards_on_device": {
        "table": "links",
        "by": "device",
        "aggregate": "distinct",
        "of": "card",
        "windows": ["24h", "all"],
    },
    "large_in": {
        "table": "transfers",
        "by": "target",
        "aggregate": "max",
        "of": "amount",
        "where": "amount > 6",
        "windows": ["7d"],
    },
    "by_currency": {
        "table": "transfers",
        "by": "currency",
        "aggregate": "mean",
        "of": "amount",
        "windows": ["2d"],
    },
    "last_request": {"table": "contacts", "by": "source", "aggregate": "since_last"},
    "users_of_device": {"table": "links", "by": "device", "aggregate": "distinct", "of": "user_id"},
}


def logged(tables):
    """Frames or lists of rows, with the columns that the logs give them."""
    frames = {name: pl.DataFrame(rows, infer_schema_length=None) for name, rows in tables.items()}
    return {
        name: pl.concat([SCHEMAS[name].to_frame(), rows], how="diagonal_relaxed")
        for name, rows in frames.items()
    }


def by_degree(source, target, size):
    """Measures that follow from the ties alone, for tests of everything but GDS's algorithms."""
    sent, received = (np.bincount(end, minlength=size) for end in (source, target))
    shares = dict.fromkeys(("clustering", "directed_clustering"), 1 / (1 + sent + received))
    return pl.DataFrame({"pagerank": 0.15 + sent / 7, **shares, "community": received % 3})


def context_in_memory(tables, **settings):
    """Of tables in the form of the logs, with no workspace and no server."""
    users, nothing = pl.DataFrame(schema={"user_id": pl.String, **USER_PROPERTIES}), pl.DataFrame()
    empty = Contents(users, contacts.SCHEMA.to_frame(), nothing.lazy(), *[nothing] * 4)
    return _context(after_load(empty, Logs(NOWHERE), logged(tables)), Settings(**settings))


def context_of_logs(store, **tables):
    """Of a `planning.Store`, which reads tables as a load does, and needs no server either."""
    if tables:
        store.load(tables)
    return _context(logged_contents(store.logs), Settings(**store.settings))


def _context(contents, settings):
    history = history_of(contents, ())
    snapshots = Snapshots(history, by_degree, NOWHERE, settings.snapshot_days, read_only=True)
    return FeatureContext(history, snapshots, settings)


def context_of(workspace, **tables):
    if tables:
        workspace.load(tables)
    return workspace._jobs.load_dataset().context


def at_age(context, days, rule=CutoffRule.EXACT):
    """Every account that has got this old, at that age."""
    history = context.history
    accounts = history.users.filter(~pl.col("stub")).with_columns(
        time=pl.col("start") + int(days * DAY)
    )
    return with_cutoffs(accounts.filter(pl.col("time") <= history.now), history, rule)


def features_at(context, moments):
    return context.features(moments, context.feature_set(CutoffRule.EXACT))


def training_moments(context):
    """With `days`, the age at each."""
    history, rule = context.history, rule_for(context.history)
    examples = labeled_accounts(history, context.settings, rule)
    sizes = examples.fraud, examples.normal
    rows = sampling.training_moments(examples, history, context.horizons, rule, sizes)
    rows = sampling.with_weights(rows, history.now, 1.0).filter(role=sampling.TRAIN)
    return rows.with_columns(days=(pl.col("time") - pl.col("start")) / DAY)
