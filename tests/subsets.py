"""Seeded subsets of the tables and their optional columns, and every job run on one."""

import random
import warnings
from functools import cache

import polars as pl
import pytest

from tipoff import InputError
from tipoff.detectors.accounts.evaluation import methods
from tipoff.detectors.accounts.model import stacker
from tipoff.detectors.signups.classifier import TREES
from tipoff.detectors.transfers import model as transfers
from tipoff.simulation import simulate

OPTIONAL = {
    "times": ("created_at", "time", "labeled_at"),
    "label dates": ("labeled_at",),
    "profile": ("age", "gender", "country", "platform"),
    "sign-up": ("email", "username", "ip", "password_commonality"),
    "amounts": ("amount", "currency"),
}
TABLES = ("users", "contacts", "activity", "transfers", "links", "labels")


def subsets(number, seed):
    """Each is what it leaves out: tables, and groups of columns."""
    draw = random.Random(seed)
    chances = dict.fromkeys([*TABLES, *OPTIONAL], 0.45) | {"labels": 0.2, "times": 0.25}
    return [
        [name for name, chance in chances.items() if draw.random() < chance] for _ in range(number)
    ]


@cache
def _tables():
    population = simulate(140, seed=4, fraud_rate=0.4, signups=True, payments=True)
    return population.tables


def exercise(workspace, left_out, gnn=False):
    gone = {column for group in left_out for column in OPTIONAL.get(group, ())}
    tables = {
        name: rows.drop(gone, strict=False)
        for name, rows in _tables().items()
        if name not in left_out
    }
    if "times" in left_out:
        tables.pop("activity", None)  # it must have times
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        patch.setenv("TIPOFF_HORIZONS", "7")
        patch.setenv("TIPOFF_EXCLUDE_FAMILIES", "mix,embedding")  # they need what others do
        patch.setenv("TIPOFF_SNAPSHOT_DAYS", "200")
        patch.setitem(stacker.COARSE_TREES, "rounds", 2)
        patch.setitem(methods.QUICK, "rounds", 1)
        patch.setitem(TREES, "rounds", 2)
        patch.setitem(transfers.TREES, "rounds", 2)
        patch.setattr("tipoff.detectors.accounts.training.sampling.MAX_IN_STRATUM", 2)
        patch.setattr("tipoff.detectors.accounts.evaluation.splits.REPEATS", 1)
        patch.setattr("tipoff.detectors.accounts.evaluation.splits.DATES", (0.6,))
        patch.setattr("tipoff.detectors.accounts.evaluation.methods.TREES_IN_FOREST", 2)
        patch.setattr("tipoff.learning.evaluation.replay.MAX_PERIODS", 1)
        patch.setattr("tipoff.learning.metrics.RESAMPLES", 5)
        patch.setattr("tipoff.learning.hmm.MAX_ROUNDS", 2)
        _run_every_job(workspace, tables, left_out, gnn)


def _run_every_job(workspace, tables, left_out, gnn):
    """Only what the data rules out may be refused, and then with a cause and a next step."""
    has_events = bool(tables.keys() - {"users", "labels"})
    has_columns = "users" in tables and not {"profile", "sign-up"} <= set(left_out)
    if not has_events and not has_columns:
        with pytest.raises(InputError, match=r".\n."):
            workspace.run(tables, gnn=gnn)
        return
    accounts = workspace.run(tables, gnn=gnn).accounts
    assert len(accounts) > 50
    assert accounts["risk"].is_between(0, 1).all()
    assert workspace.explain(accounts[0, "user_id"]).risk == accounts[0, "risk"]

    moments = accounts.head(2).select("user_id", time=pl.lit("2025-12-30"))
    if "times" in left_out:
        with pytest.raises(InputError, match="no times"):
            workspace.score_at(moments)
    else:
        assert workspace.score_at(moments)["risk"].is_between(0, 1).all(ignore_nulls=False)

    if "labels" in left_out:
        with pytest.raises(InputError, match="Too few labels"):
            workspace.evaluate(gnn=gnn)
    else:
        assert workspace.evaluate(gnn=gnn).protocols
