"""The days on which a team would review accounts: in training, and in the replay."""

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.moments import context_in_memory
from tests.tables import day, labels, transfers, users
from tipoff.clock import DAY, micros
from tipoff.detectors.accounts.evaluation.replay import candidates
from tipoff.detectors.accounts.model.inputs import Inputs
from tipoff.detectors.accounts.model.stacker import Stacker
from tipoff.detectors.accounts.training import sampling
from tipoff.detectors.accounts.training.examples import labeled_accounts
from tipoff.engine.cutoffs import CutoffRule
from tipoff.learning.evaluation.replay import replayed

RULES = {
    "large": {"on": "account", "when": '"money.sum:1d:send" > 60'},
    "broken": {"on": "account", "when": "nothing > 1"},
    "watching": {"on": "account", "when": "risk >= 0", "shadow": True},
    "cypher": {"on": "account", "query": "risers"},
}


def service(turning_day=60, **settings):
    """Each day brings a fraud, which pays 70, 5 and 8 on three days and is banned on the third.

    It also brings two good customers, of whom one pays 50 twice and the other 10. From the
    `turning_day`, the last is banned instead.
    """
    created, paid, known = {"shop": 0}, [], {}
    for n in range(60):
        created |= dict.fromkeys((f"f{n}", f"a{n}", f"b{n}"), n)
        paid += [(f"f{n}", "shop", n + d + 0.5, amount) for d, amount in enumerate((70, 5, 8))]
        for name, amount in (("a", 50), ("b", 10)):
            paid += [(f"{name}{n}", "shop", n + d + 0.5, amount) for d in (0, 1)]
        known[f"f{n}" if n < turning_day else f"b{n}"] = "fraud", n + 2.75
    tables = {"users": users(**created), "transfers": transfers(*paid), "labels": labels(**known)}
    unused = ["neighbors", "embedding", "community", "global", "mix", "timing", "usage"]
    return context_in_memory(tables, unlisted="normal", exclude_families=unused, **settings)


@pytest.fixture(scope="module")
def found():
    return candidates(service(rules=RULES))


def test_the_midnights_before_its_label_add_half_to_an_accounts_weight():
    context = service()
    examples = labeled_accounts(context.history, context.settings, CutoffRule.EXACT)
    rows = sampling.training_moments(
        examples, context.history, context.horizons, CutoffRule.EXACT, (60, 121)
    )
    rows = sampling.with_weights(rows, context.history.now, 1.0).filter(user_id="f7")
    at_reviews = rows.filter(role=sampling.AT_REVIEW)
    assert at_reviews["time"].to_list() == [micros(day(8)) - 1, micros(day(9)) - 1]
    assert (at_reviews["weight"].sum(), rows["weight"].sum()) == pytest.approx((0.5, 1.5))
    assert at_reviews["frequency"].sum() == 0


def test_a_fraud_can_be_found_on_each_day_before_its_ban_ahead_of_what_it_then_moves(found):
    node = service().history.users.filter(user_id="f40")["node"].item()
    rows = found.rows.hstack(found.scores).filter(account=node)
    assert rows["time"].to_list() == [micros(day(41)) - 1, micros(day(42)) - 1]
    assert rows["money"].to_list() == [13, 8]
    assert rows["the largest amounts"].to_list() == [70, 5]
    assert rows["your rules"].to_list() == [70, None]
    assert ((rows["known_at"] - rows["time"]) / DAY).to_list() == pytest.approx([1.75, 0.75])


def test_the_replay_has_every_rival_and_names_the_rules_that_it_cannot_use(found):
    replay = replayed(found, 1)
    assert [each.name for each in replay.methods] == [
        *("tipoff", "plain XGBoost on counts", "your rules", "the largest amounts", "chance")
    ]
    own, _, rules, _, chance = replay.methods
    assert rules.bothered.value == 0
    assert min(own.found.value, rules.found.value) >= 0.9 * replay.fraud > chance.found.high
    assert [note.split('"')[1] for note in replay.notes] == ["cypher", "broken"]


def test_no_score_depends_on_a_label_that_came_later(found):
    other = candidates(service(turning_day=45, rules=RULES))
    scores = [
        each.rows.select("account", "time")
        .hstack(each.scores)
        .filter(pl.col("time") < micros(day(45)))
        for each in (found, other)
    ]
    assert len(scores[0]) > 50
    assert_frame_equal(*scores)


def examples(telling):
    """40 fraud and 400 normal accounts, which only the `telling` column sets apart."""
    random, fraud = np.random.default_rng(0), np.arange(440) < 40
    names = ["recent.count:1d:all", *(f"embedding.axis:{n}" for n in range(20))]
    columns = {name: random.normal(size=440) + 2.5 * fraud * (name == telling) for name in names}
    about = {"key": np.arange(440), "fraud": fraud, "model_index": np.arange(440) % 5}
    rows = pl.DataFrame(about | columns).with_columns(weight=1.0, role=pl.lit("train"), age=0)
    return rows, names


def test_the_small_model_leads_unless_the_full_one_is_clearly_better(tmp_path):
    assert Stacker.fit(*examples("embedding.axis:3"), 0, print).small is None
    rows, names = examples("recent.count:1d:all")
    blend, inputs = Stacker.fit(rows, names, 0, print), Inputs.of(rows)
    assert blend.small_share == pytest.approx(0.75 * (1 - 40 / 300))
    margins, shifts = blend.margins(inputs), blend.contributions(inputs).values.sum(axis=1)
    assert np.ptp((margins - shifts)[inputs.model_index == 0]) < 1e-4
    blend.save(tmp_path / "stacker")
    assert (Stacker.load(tmp_path / "stacker").margins(inputs) == margins).all()
