"""One small payment service, scored on days 200, 210 and 220. Later tests build on earlier ones.

With `review_capacity` above its size, every account is flagged unless it is idle.
"""

import json

import polars as pl
import pytest
from typer.testing import CliRunner

from tests.tables import day, labels, links, transfers, users
from tipoff import Workspace
from tipoff.cli import app

SETTINGS = """
review_capacity = 1000
audit_share = 1
horizons = [30]
snapshot_days = 365
exclude_detectors = ["older", "rings", "signups"]

[rules.large]
when = "amount = 777"
"""
PAYMENTS = [
    *((f"u{n % 20}", f"u{(n + 1 + n // 20) % 20}", 100 + n, 40 + n % 20) for n in range(121)),
    *(("crook", "mule", 101, 2000), ("crook", "cleared", 101, 1000), ("u1", "sleeper", 102, 30)),
    *(("u2", "fading", 145, 30), ("u2", "claimed", 145, 30), ("u3", "u4", 199, 777)),
    *(("u5", "u6", 198, 33), ("brief", "u7", 214, 777), ("crook", "cleared", 215, 900)),
]
QUIET = {"sleeper": 102, "fading": 145, "claimed": 145}
"""The day on which each added many cards, which gives it a high rank, and did its last thing."""
CARDS = [(name, "card", f"{name}{n}", when) for name, when in QUIET.items() for n in range(9)]
CARDS += [(f"u{n}", "card", f"own{n}", 100) for n in range(20)]
LABELS = labels(
    crook=("fraud", 195),
    u11=("fraud", 204),
    u12=("fraud", 218),
    sleeper=("fraud", 216),
    brief=("fraud", 215),
)


def export(until):
    paid = transfers(*PAYMENTS).drop("currency").filter(pl.col("time") <= day(until))
    paid = paid.with_columns(event_id=pl.format("{}-{}", "source", pl.col("time").dt.ordinal_day()))
    paid = paid.with_columns(event_id=pl.format("{}-{}", "event_id", "target"))
    disputed = pl.DataFrame(
        {
            "event_id": ["u3-200-u4", "u5-199-u6", "brief-215-u7"],
            "label": "fraud",
            "labeled_at": map(day, (212, 213, 216)),
        }
    )
    tables = {
        "users": users(**dict.fromkeys(sorted({*paid["source"], *paid["target"]}), 90)),
        "transfers": paid,
        "links": links(*CARDS),
        "labels": LABELS.filter(pl.col("labeled_at") <= day(until)),
        "transfer_labels": disputed.filter(pl.col("labeled_at") <= day(until)),
    }
    return {name: rows for name, rows in tables.items() if len(rows)}


@pytest.fixture(scope="module")
def service(module_graph, tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    (folder / "tipoff.toml").write_text(SETTINGS)
    with Workspace(folder) as workspace:
        workspace.load(export(200))
        workspace.train(unsupervised=True)
        workspace.scored = workspace.score()
        yield workspace


def cases(workspace, **filters):
    return dict(workspace.review.queue(**filters)["user_id", "opened_by"].rows())


def test_an_idle_account_keeps_its_risk_and_is_no_case_at_any_threshold(service):
    [idle] = service.scored.accounts.drop_nulls("idle_since").to_dicts()
    assert (idle["user_id"], idle["idle_since"], idle["flagged"]) == ("sleeper", day(102), False)
    assert idle["risk"] > service.scored.threshold.risk
    assert service.explain("sleeper").idle_since == day(102)
    assert service.review.account("sleeper").summary["idle_since"] == day(102)
    for threshold in (None, -1):
        listed = cases(service, threshold=threshold)
        assert ("sleeper" in listed, "fading" in listed) == (False, True)
        assert service.review.queue_size(threshold=threshold) == len(listed)
    moments = pl.DataFrame({"user_id": ["sleeper", "fading"], "time": day(200)})
    assert service.score_at(moments)["flagged"].to_list() == [False, True]
    assert "Left out as idle: 1 account," in service.scored.summaries[0]


def test_mules_are_cases_and_the_queue_can_be_ordered_by_money(service):
    assert set(cases(service, opened_by="paid-by-fraud")) == {"mule", "cleared"}
    assert service.review.try_rule("paid-by-fraud").hits["user_id"].to_list() == ["mule", "cleared"]
    rows = service.review.queue(order="at_stake", subject="any")
    assert rows["user_id", "at_stake"].head(2).rows() == [("mule", 2000), ("cleared", 1000)]
    assert rows["at_stake"].is_sorted(descending=True)
    assert rows[0, "reason"].startswith("Received 2,000 from 1 known fraud (crook)")
    assert rows.filter(subject="transfer")["at_stake"].to_list() == [777]
    written = service.scored.accounts.select("user_id", "at_stake")
    assert rows.filter(subject="account").join(written, written.columns, "anti").is_empty()
    page = service.review.queue(order="at_stake", subject="any", offset=3, limit=4)
    assert page["user_id"].equals(rows["user_id"][3:7])


def test_one_scoring_has_nothing_to_tell(service):
    [said] = service.status().last_month.summary
    assert said.startswith("There is nothing to tell yet")


def test_a_claimed_case_does_not_go_idle_and_a_cleared_one_stays_cleared(service):
    service.review.claim("claimed", author="ann")
    service.review.decide("cleared", "normal", reason="A landlord.", author="bob")
    service.load(export(210))
    flagged = service.score().accounts.filter("flagged")["user_id"]
    assert ("claimed" in flagged, "fading" in flagged) == (True, False)
    assert cases(service).keys() & {"claimed", "fading", "cleared"} == {"claimed"}


def test_more_money_from_fraud_reopens_a_cleared_account_until_the_next_verdict(service):
    service.review.decide("u13", "fraud", reason="Seen in the queue.", author="bob")
    service.review.decide("crook", "fraud", reason="As the label says.", author="bob")
    service.load(export(220))
    service.score()
    review = service.review
    [case] = review.queue().filter(user_id="cleared").to_dicts()
    assert (case["reopened"], case["reason"][:14]) == (True, "Received 1,900")
    assert review.queue_size() == len(review.queue())
    review.decide("cleared", "normal", reason="Still a landlord.", author="bob")
    assert "cleared" not in cases(service)


def test_the_last_month_is_told_from_the_flags_of_the_time(service):
    month = service.status().last_month
    assert (month.since, month.until, month.scorings) == (day(200), day(220), 3)
    # u11 and u12 were flagged on day 200. The sleeper was idle, and "brief" was not there yet.
    assert month.accounts.model_dump() == {
        "labeled": 4,
        "flagged": 2,
        "blocked": 0,
        "days_early": 11,
        "never_judged": 1,
        "before_first_scoring": 1,
        "verdicts": 1,
        "verdicts_flagged": 1,
    }
    # Today's decision on the payment of "brief" is a review too, but it came after the label.
    assert service.review.transfer("brief-215-u7").decision["decision"] == "review"
    caught = month.transfers
    assert (caught.labeled, caught.flagged, caught.days_early, caught.never_judged) == (3, 1, 12, 1)


def test_the_command_gives_it_as_text_and_as_json(service):
    def status(*options):
        return (
            CliRunner().invoke(app, ["status", "--workspace", str(service.path), *options]).stdout
        )

    assert (
        "Of 4 accounts newly labeled fraud, 2 (50%) had been flagged beforehand, a median of "
        "11 days before the label."
    ) in status()
    assert json.loads(status("--json"))["last_month"]["transfers"]["flagged"] == 1


def test_forgetting_a_sender_takes_it_out_of_the_mules_reason(service):
    service.forget("crook")
    reason = service.review.account("mule").cases["paid-by-fraud"]
    assert reason.startswith("Received 2,000 from 1 known fraud (an erased account)")
