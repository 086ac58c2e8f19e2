"""Decisions in a scoring and over HTTP, on one workspace. The later tests build on the earlier."""

import zipfile
from datetime import UTC, datetime, timedelta
from itertools import count

import polars as pl
import pytest
from typer.testing import CliRunner

from tests.paying import SETTINGS, split_payments
from tests.service.posting import as_json, serving
from tipoff import InputError, Workspace
from tipoff.cli import app
from tipoff.clock import DAY
from tipoff.detectors.registry import DETECTORS
from tipoff.learning.evaluation.replay import replayed
from tipoff.learning.evaluation.runner import run_trial
from tipoff.settings import read_settings

CARD = "4242 4242 4242 4242"
MINUTES = count()


@pytest.fixture(scope="module")
def payments():
    return split_payments()


@pytest.fixture(scope="module")
def business(module_graph, payments, tmp_path_factory):
    folder = tmp_path_factory.mktemp("business")
    (folder / "tipoff.toml").write_text(SETTINGS)
    with Workspace(folder) as workspace:
        workspace.scored = workspace.run(payments[0], folder / "out")
        yield workspace


@pytest.fixture(scope="module")
def client(business):
    with serving(business.path) as client:
        yield client


def payment(source, **more):
    time = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(minutes=(minute := next(MINUTES)))
    row = {"event_id": f"live{minute}", "source": source, "time": time.isoformat(), "amount": 12.5}
    return row | {"currency": "USD", "merchant": "shop-1", "entry_mode": "chip"} | more


def post(client, *rows):
    answer = client.post("/v1/events", json={"transfers": rows})
    assert answer.status_code == 200, answer.text
    return answer.json()["transfers"]


def decided(client, source, **more):
    [answer] = post(client, payment(source, **more))
    return answer["decision"], answer["rule"]


def test_every_transfer_has_a_decision_and_those_for_review_are_cases(business, payments):
    rows = pl.read_csv(business.path / "out" / "decisions.csv")
    assert sorted(rows["event_id"]) == sorted(payments[0]["transfers"]["event_id"])
    assert rows["label"].count() == len(payments[0]["transfer_labels"])
    by_model = rows.filter(pl.col("rule").is_null())
    reviewed, allowed = (by_model.filter(decision=each) for each in ("review", "allow"))
    assert reviewed["expected_loss"].min() > allowed["expected_loss"].max()
    assert reviewed["reasons"].null_count() == allowed["reasons"].count() == 0
    assert reviewed["label"].count() / len(reviewed) > 5 * rows["label"].count() / len(rows)
    cases = business.review.queue(subject="transfer")
    assert len(cases) > 1 and cases["expected_loss"].is_sorted(descending=True)
    assert cases["amount"].null_count() == 0


def test_a_shadow_rule_records_the_hits_of_its_replay_and_decides_nothing(business):
    rules = {row["name"]: row for row in business.review.all_rules().to_dicts()}
    replay = business.review.try_rule("card-testing")
    assert rules["card-testing"]["hits"] == len(replay.hits) > 0 == rules["card-testing"]["decided"]
    assert rules["risky"]["hits"] == (business.scored.accounts["risk"] > 0.05).sum() > 0
    assert business.review.queue(opened_by="risky").is_empty()


def test_a_replay_counts_what_a_condition_would_have_caught(business, payments):
    transfers, labels = payments[0]["transfers"], payments[0]["transfer_labels"]
    hits = transfers.filter(region="abroad")
    replay = business.review.try_rule("region = 'abroad'")
    assert (len(replay.hits), replay.fraud) == (len(hits), len(labels))
    assert replay.fraud_caught == len(hits.join(labels, "event_id")) >= replay.fraud_added
    accounts = business.review.try_rule("risk >= 0", on="account")
    assert accounts.fraud_caught == accounts.fraud > 0


@pytest.mark.parametrize(
    ("condition", "message"),
    [("amont > 1", 'mean "amount"'), ("status = 'failed'", "nothing that a rule can read")],
)
def test_a_rule_reads_no_outcome_and_no_unknown_name(business, condition, message):
    with pytest.raises(InputError, match=message):
        business.review.try_rule(condition)


def test_a_rule_cannot_read_other_rows(tmp_path):
    (tmp_path / "tipoff.toml").write_text('[rules.x]\nwhen = "amount > avg(amount)"')
    with pytest.raises(InputError, match=r"rules\.x\.when: it reads other rows"):
        read_settings(tmp_path / "tipoff.toml")


def test_a_post_gets_the_risk_of_a_scoring_and_a_retry_the_same_answer(business, client, payments):
    rows = as_json(payments[1])
    answers = [each for n in range(0, len(rows), 9) for each in post(client, *rows[n : n + 9])]
    assert post(client, *rows[:3]) == answers[:3]
    replayed = dict(business.review.try_rule("1 = 1").hits.select("event_id", "risk").rows())
    assert [each["risk"] for each in answers] == pytest.approx(
        [replayed[r["event_id"]] for r in rows]
    )


def test_lists_come_before_rules_and_rules_allow_before_they_block(business, client):
    review, card = business.review, {"card": CARD.replace(" ", "")}
    assert decided(client, "ann", amount=9000) == ("review", "huge")
    assert decided(client, "ann", amount=9000, merchant="gifts") == ("block", "no-gifts")
    assert decided(client, "ann", merchant="gifts", entry_mode="staff") == ("allow", "staff")
    review.add_to_list("block", "card", CARD, reason="Stolen.", author="one")
    assert decided(client, "ann", entry_mode="staff", **card) == ("block", "block-list")
    review.add_to_list("allow", "account", "ann", author="one")
    assert decided(client, "ann", merchant="gifts", **card) == ("allow", "allow-list")
    review.remove_from_list("allow", "account", "ann", author="one")
    assert decided(client, "ann", **card) == ("block", "block-list")
    assert review.list_entries()["value"].str.starts_with("****4242").to_list() == [True]
    with pytest.raises(InputError, match='mean "card"'):
        review.add_to_list("block", "cards", CARD, author="one")


def test_known_fraud_is_blocked_and_its_card_reviewed_until_that_is_cleared(business, client):
    post(client, payment("crook", card="k1", amount=9000))
    client.service.publish()
    business.review.decide("crook", "fraud", reason="Seen.", author="one")
    client.service.publish()
    assert decided(client, "crook") == ("block", "fraud-account")
    [first] = post(client, payment("newcomer", card="k1"))
    assert (first["decision"], first["rule"]) == ("review", "fraud-entity")
    client.service.publish()
    case = {"subject": "transfer", "subject_id": first["event_id"]}
    business.review.decide("newcomer", "normal", reason="Called.", author="one", **case)
    client.service.publish()
    assert decided(client, "newcomer", card="k1")[1] is None


def test_transfers_without_ids_are_told_apart(client):
    small = payment("bob", event_id=None)
    [one], [other] = post(client, small), post(client, small | {"amount": 9000})
    assert one["event_id"] != other["event_id"] and (one["rule"], other["rule"]) == (None, "huge")
    assert post(client, small) == [one]


def test_a_refund_with_its_payment_s_id_has_a_decision_of_its_own(client):
    paid = payment("dee", amount=9000)
    refund = payment("dee", amount=-9000, kind="refund", event_id=paid["event_id"])
    answers = [
        (each["event_id"], each["rule"]) for each in post(client, paid) + post(client, refund)
    ]
    assert answers == [(paid["event_id"], "huge"), (paid["event_id"], None)]


def test_only_a_failure_has_the_workspace_read_again_of_the_outcomes(client):
    post(client, paid := payment("fay", status="pending"))
    live = client.service.events.live
    post(client, paid | {"status": "succeeded"})
    assert client.service.events.live is live and not live.is_behind
    post(client, paid | {"status": "failed"})
    assert client.service.events.live is not live


def test_a_posted_chargeback_counts_for_the_next_payment(client):
    post(client, paid := payment("eve", card="k2"))
    chargeback = {"event_id": paid["event_id"], "labeled_at": payment("eve")["time"]}
    assert client.post("/v1/events", json={"transfer_labels": [chargeback]}).status_code == 200
    assert decided(client, "eve", card="k2") == ("review", "fraud-entity")


def test_a_scoring_rewrites_no_live_decision_and_a_verdict_is_a_label(business, client):
    [answer] = post(client, payment("cy", amount=9000))
    client.service.publish()
    case = {"subject": "transfer", "subject_id": answer["event_id"]}
    business.review.decide("cy", "fraud", reason="Not hers.", author="one", **case)
    (business.path / "tipoff.toml").write_text('disabled_rules = ["huge"]' + SETTINGS)
    assert business.retrain(out=business.path / "out").decision in ("promoted", "kept")
    rows = pl.read_csv(business.path / "out" / "decisions.csv")
    row = rows.row(by_predicate=pl.col("event_id") == answer["event_id"], named=True)
    assert (row["rule"], row["label"], row["model_version"]) == ("huge", "fraud", 1)
    assert row["risk"] == pytest.approx(answer["risk"], abs=1e-4)
    assert rows.filter(source="bob")["rule"].to_list() == [None, "huge"]
    assert business.review.account("cy").summary["label"] is None
    newest = business._jobs.models.model(business.models()[-1].version, "transfers")
    assert newest.held_out.filter(event_id=answer["event_id"])["fraud"].to_list() == [True]


def test_the_commands_change_a_list_and_try_a_rule(business):
    def tipoff(*arguments):
        command = ["--workspace", str(business.path), *arguments]
        return CliRunner().invoke(app, command, catch_exceptions=False).stdout

    tipoff("lists", "add", "block", "email", "A.B+x@gmail.com", "--expires", "2099-01-01")
    assert "block,email,ab@gmail.com" in tipoff("lists", "--format", "csv")
    tipoff("lists", "remove", "block", "email", "ab@gmail.com")
    assert "ab@gmail.com" not in tipoff("lists")
    assert "1 hit, " in tipoff("try-rule", "source = 'cy'")
    table = business.features(transfers=True)
    assert table.filter(pl.col("worth") > 8000, label="fraud")["payer_count_1d"].to_list() == [0]


def test_a_backup_has_the_lists_and_forget_reaches_them(business, client, tmp_path):
    business.review.add_to_list("block", "account", "newcomer", author="one")
    business.review.add_to_list("block", "device", "d9", reason="Seen with newcomer.", author="one")
    business.db_backup(tmp_path / "backup.zip")
    assert "lists.parquet" in zipfile.ZipFile(tmp_path / "backup.zip").namelist()
    business.forget("newcomer")
    assert "newcomer" not in business.review.list_entries(history=True).write_csv()
    assert b"newcomer" not in (business.path / "inbox" / "posts.sqlite").read_bytes()


def test_the_evaluation_is_forward_in_time_beside_the_amount(business):
    with business._jobs.reading() as dataset:
        [outcome] = map(run_trial, (detector := DETECTORS["transfers"]).trials(dataset))
        figures = {
            row["method"]: row for row in detector.report(dataset, [outcome]).figures["money"]
        }
    assert "tipoff without the graph" in figures
    assert figures["tipoff"]["average precision"] > figures["the amount alone"]["average precision"]


def test_the_replay_reviews_each_days_greatest_expected_losses(business, monkeypatch):
    monkeypatch.setattr("tipoff.learning.evaluation.replay.MAX_PERIODS", 2)
    with business._jobs.reading() as dataset:
        found = DETECTORS["transfers"].candidates(dataset)
    replay = replayed(found, 1)
    own, *_, chance = replay.methods
    assert [each.name for each in replay.methods] == [
        *("tipoff", "plain XGBoost on counts", "your rules", "the largest amounts", "chance")
    ]
    assert own.found.low > chance.found.high
    assert own.reviews == (found.rows["time"] // DAY).n_unique()
    assert found.rows.filter(found.scores["your rules"] > 0, pl.col("money") <= 5000).height == 0
    assert 0 < own.money.value <= replay.money
