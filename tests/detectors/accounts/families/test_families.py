"""Each family on a history small enough to work out by hand."""

import polars as pl
import pytest

from tests.moments import at_age, context_of, features_at
from tests.tables import activity, contacts, day, labels, transfers, users

# One user's events at both ends make the tables cover the whole period.
FRAME = contacts(("zed", "yan", 0), ("yan", "zed", 200))
CHATS = activity(("zed", "chat", 0), ("zed", "chat", 200))


def steps(features, series, family="usage", count=4):
    return [features[f"{family}.step:{step}:{series}"] for step in range(1, count + 1)]


def test_usage_counts_distinct_days_in_the_last_four_months(features_of):
    days = (9, 10.1, 10.2, 39.9, 40.0, 129.9, 130.1)
    chats = pl.concat([CHATS, activity(*(("ann", "chat", when) for when in days))])
    ann = features_of("ann", 120, users=users(ann=10), activity=chats)
    assert steps(ann, "chat") == [2, 1, 0, 1]
    # The series ends at the moment, and says nothing of the time before the account.
    assert steps(features_of("ann", 45), "chat") == [None, None, 2, 2]


def test_a_period_that_a_table_does_not_cover_is_missing(features_of):
    chats = activity(("ann", "chat", 61), ("zed", "chat", 200))
    ann = features_of("ann", 120, users=users(ann=0), contacts=FRAME, activity=chats)
    assert steps(ann, "chat") == [None, None, 1, 0]


def test_an_account_older_than_the_data_keeps_its_age_and_has_no_events_before_it(features_of):
    chats = pl.concat([CHATS, activity(("ann", "chat", 35))])
    ann = features_of("ann", 160, users=users(ann=-100, bob=1), activity=chats)
    assert (ann["age.days"], ann["profile.older"]) == (160, "yes")
    assert steps(ann, "chat") == [None, None, 0, 1]
    assert features_of("ann", 50)["recent.count:30d:chat"] is None


def test_recent_events_by_window(features_of):
    minute = 1 / 1440
    chats = activity(*(("ann", "chat", 100 - ago) for ago in (minute, 30 * minute, 0.5, 3, 20, 60)))
    asked = contacts(
        *(("ann", other, 99.5) for other in "bcd"), ("b", "ann", 99.6), ("c", "ann", 101)
    )
    tables = {"contacts": pl.concat([FRAME, asked]), "activity": pl.concat([CHATS, chats])}
    ann = features_of("ann", 100, users=users(ann=0), **tables)
    windows = ("10m", "1h", "1d", "7d", "30d")
    assert [ann[f"recent.count:{window}:chat"] for window in windows] == [1, 2, 3, 4, 5]
    assert [ann[f"recent.count:1d:adds_{kind}"] for kind in ("by_user", "unanswered")] == [3, 2]
    assert ann["recent.since:chat"] == pytest.approx(minute)


def test_after_a_busy_table_ends_its_windows_are_missing(features_of):
    chats = activity(*(("ann", "chat", when / 10) for when in range(300)))
    ann = features_of("ann", 55, users=users(ann=0), contacts=FRAME, activity=chats)
    assert (ann["recent.count:7d:chat"], ann["recent.count:7d:adds_by_user"]) == (None, 0)


def test_without_created_at_the_first_event_stands_in(features_of):
    chats = pl.concat([CHATS, activity(("ann", "chat", 50), ("ann", "chat", 85))])
    assert steps(features_of("ann", 120, activity=chats), "chat") == [1, 1, 0, 0]


def test_a_row_that_sums_up_a_month_counts_once_the_month_has_ended(features_of):
    months = activity(("ann", "chat", 5), ("ann", "chat", 35), ("zed", "chat", 200))
    months = months.with_columns(days=pl.Series([12, 3, 1]))
    ann = features_of("ann", 120, users=users(ann=5), activity=months)
    assert steps(ann, "chat") == [12, 3, 0, 0]
    assert features_of("ann", 29)["usage.total:chat"] is None


def test_local_social_counts(features_of):
    own = contacts(
        *(("ann", other, 1) for other in "bcd"),
        ("b", "ann", 2),
        ("c", "ann", 121),  # accepted too late to count
        ("e", "ann", 31),
        ("ann", "e", 32),  # an answer, not a request
        ("ann", "d", 61, "delete"),
        ("b", "ann", 91, "delete"),
    )
    ann = features_of("ann", 120, users=users(ann=0), contacts=pl.concat([FRAME, own]))
    assert steps(ann, "adds_by_user", "local") == [3, 1, 0, 0]
    assert steps(ann, "adds_of_user", "local") == [1, 1, 0, 0]
    assert steps(ann, "deletes_by_user", "local") == [0, 0, 1, 0]
    assert steps(ann, "deletes_of_user", "local") == [0, 0, 0, 1]
    assert (ann["local.degree"], ann["local.in_degree"]) == (3, 1)
    assert ann["local.accept_rate"] == pytest.approx(1 / 3)


def test_graph_measures_come_from_the_last_snapshot_before_the_cutoff(measured_features_of):
    # The grid falls on days 17, 47, 77 and so on. Ann's cut-offs are days 27, 50 and 80.
    own = contacts(("ann", "b", 21), ("ann", "c", 22), ("b", "c", 48))
    first = measured_features_of("ann", 7, users=users(ann=20), contacts=pl.concat([FRAME, own]))
    assert first["global.pagerank"] is None
    month = measured_features_of("ann", 30)
    assert month["global.pagerank"] == pytest.approx(0.15 + 0.85 * 0.3)
    assert (month["global.clustering"], measured_features_of("ann", 60)["global.clustering"]) == (
        0,
        1,
    )
    assert (month["community.size"], month["community.density"]) == (3, pytest.approx(2 / 6))


def test_snapshots_are_measured_and_announced_only_once(workspace, caplog):
    caplog.set_level("INFO", "tipoff")
    workspace.load({"contacts": pl.concat([FRAME, contacts(("ann", "b", 21), ("b", "c", 48))])})
    found = []
    for is_new in (True, False):
        caplog.clear()
        context = context_of(workspace)
        found.append(features_at(context, at_age(context, 60)))
        assert ("Measuring the graph's snapshots" in caplog.messages) == is_new
    assert found[0].equals(found[1])


def test_timing(features_of):
    chats = pl.concat([CHATS, activity(*(("ann", "chat", when) for when in (2, 2.01, 2.02, 6)))])
    ann = features_of("ann", 7, users=users(ann=1), activity=chats)
    expected = {"events": 4, "first": 1, "last": 5, "span": 4, "gap": 0.01, "longest": 3.98}
    expected |= {"peak_hour": 3, "peak_day": 0.75}
    assert {name: ann[f"timing.{name}:chat"] for name in expected} == pytest.approx(expected)


def test_counts_and_sums_are_of_all_events_and_gaps_of_the_latest_thousand(features_of):
    times = [*(n / 100 for n in range(2_000)), *(20 + n / 1_000 for n in range(1_000))]
    paid = transfers(*(("ann", f"u{n % 1_500}", when, 2) for n, when in enumerate(times)))
    ann = features_of(
        "ann", 22, users=users(ann=0), transfers=pl.concat([paid, transfers(("b", "c", 22, 1))])
    )
    expected = {
        "recent.count:30d:send": 3_000,
        "money.sum:30d:send": 6_000,
        "money.parties:30d:send": 1_500,
        "timing.events:send": 3_000,
        "timing.longest:send": 0.001,
    }
    assert {name: ann[name] for name in expected} == pytest.approx(expected)


def test_neighbors_are_seen_as_of_the_cutoff_and_by_direction(features_of):
    own = contacts(
        ("ann", "hub", 1),
        ("bob", "hub", 2),
        ("cat", "hub", 3),
        ("dan", "hub", 8),
        ("eve", "ann", 4),
    )
    people = users(ann=0, bob=0, cat=0, dan=0, eve=0, hub=0).with_columns(
        age=pl.Series([20, 30, 30, 99, 50, 60])
    )
    ann = features_of("ann", 7, users=people, contacts=pl.concat([FRAME, own]))
    assert ann["neighbors.summary:out:max:in_degree"] == 3
    assert ann["neighbors.summary:out:mean:profile_age"] == pytest.approx(60)
    assert ann["neighbors.summary:in:mean:profile_age"] == pytest.approx(50)
    assert ann["neighbors.reach:out-in"] == 2
    assert ann["neighbors.summary:out-in:mean:profile_age"] == pytest.approx(30, rel=1e-5)
    assert ann["neighbors.summary:in-out:mean:profile_age"] is None


def test_a_neighbors_label_counts_once_it_is_known_and_then_fades(features_of):
    own = contacts(
        *(("ann", other, 1) for other in "bcde"),
        ("f", "b", 2),
        ("g", "b", 2),
        ("g", "b", 3, "delete"),
    )
    known = labels(b=("fraud", 5), c=("fraud", 20), d=("normal", 6), f=("fraud", 2), g=("fraud", 2))
    week = features_of("ann", 7, users=users(ann=0), contacts=pl.concat([FRAME, own]), labels=known)
    names = ("ties", "neighbors", "share:out", "rate:out", "count:out-in")
    assert [week[f"known_fraud.{name}"] for name in names] == pytest.approx([1, 4, 1 / 4, 1 / 2, 1])
    assert week["known_fraud.rate:in"] is None
    later = features_of("ann", 55)
    assert (later["known_fraud.ties"], later["known_fraud.share:out"]) == pytest.approx((2, 5 / 12))


def test_money(features_of):
    rows = [
        ("p1", "ann", 10.0, 100, "EUR"),
        ("p2", "ann", 10.1, 100, "EUR"),
        ("ann", "out", 10.5, 150, "EUR"),
        ("ann", "out", 12.0, 15.5, "EUR"),
        ("ann", "p1", 12.5, 9_000, "JPY"),
        ("out", "p2", 12.6, 5, "EUR"),
        ("ann", "late", 14, 777, "EUR"),
    ]
    paid = pl.DataFrame(rows, ["source", "target", "time", "amount", "currency"], orient="row")
    paid = paid.with_columns(time=pl.Series(map(day, paid["time"])))
    ann = features_of("ann", 13, users=users(ann=0), transfers=paid)
    expected = {
        "sum:all:send": 165.5,
        "sum:1d:send": 0,
        "sum:all:receive": 200,
        "parties:all:send": 2,
        "parties:1d:send": 1,
        "passed_on": 0.75,
        "repeated:receive": 0.5,
        "round:send": 2 / 3,
        "returned": 0.5,
        "recent_cycles": 1,
        "vs_past:all:send": 15.5 / 150,
    }
    assert {name: ann[f"money.{name}"] for name in expected} == pytest.approx(expected)
    assert (ann["money.currency"], ann["recent.count:7d:send"]) == ("EUR", 3)
    assert ann["known_fraud.neighbors"] == 3


@pytest.mark.parametrize("amount", [2e-5, 2.0, 2e18])
def test_money_passed_on_is_a_share_at_any_size(features_of, amount):
    paid = {"source": ["bob", "ann"], "target": ["ann", "cat"], "time": [day(1.9), day(2)]}
    paid = pl.DataFrame(paid).with_columns(amount=amount)
    assert features_of("ann", 2, users=users(ann=0), transfers=paid)["money.passed_on"] == 1


def test_entities_and_a_hub(features_of):
    crowd = [f"u{number}" for number in range(60)]
    rows = [
        *(
            ("ann", "card", card, when)
            for card, when in (("A", 1), ("A", 9.5), ("B", 9.5), ("C", 11))
        ),
        *((user, "card", "A", when) for user, when in (("bob", 2), ("cat", 9.49), ("dan", 11))),
        *(("bob", "card", card, when) for card, when in (("X", 1), ("Y", 2), ("Z", 3))),
        *((user, "device", "kiosk", 3) for user in ("ann", *crowd)),
    ]
    links = pl.DataFrame(
        [(*row[:3], day(row[3])) for row in rows],
        ["user_id", "kind", "value", "time"],
        orient="row",
    )
    known = labels(bob=("fraud", 5), cat=("fraud", 10.5), u1=("fraud", 5))
    ann = features_of("ann", 10, users=users(ann=0), links=links, labels=known)
    expected = {
        "entities.added:all:card": 2,
        "entities.added:1d:card": 1,
        "entities.most_shared:card": 2,
        "entities.shared:card": 0.5,
        "entities.most_popular:1d:card": 1,
        "entities.alongside:card": 1,
        "known_fraud.on_entity:card": 1,
        "entities.most_shared:device": 0,
        "entities.most_popular:30d:device": 60,
        "known_fraud.on_entity:device": 0,
        "known_fraud.entity_share:device": 1 / 60,
    }
    assert {name: ann[name] for name in expected} == pytest.approx(expected)
    # When they first used A, bob had three cards and cat had one.
    assert ann["entities.their_own:card"] == pytest.approx(3**0.5, rel=1e-3)


def test_what_an_older_account_shows_on_a_tables_first_day_is_not_new(features_of):
    rows = [
        *(("ann", "card", card, when) for card, when in zip("ABCD", (0, 0, 0.9, 3), strict=True)),
        *((user, "device", device, 20) for user in ("ann", "bob") for device in "XY"),
        *(("cat", "device", device, 20.5) for device in "VW"),
    ]
    links = pl.DataFrame(
        [(*row[:3], day(row[3])) for row in rows],
        ["user_id", "kind", "value", "time"],
        orient="row",
    )
    paid = transfers(
        *(("ann", other, when, 5) for other, when in zip("wxyz", (19, 19, 21, 40), strict=True))
    )
    ann = features_of("ann", 22, users=users(ann=0, bob=0, cat=20.25), links=links, transfers=paid)
    expected = {
        "entities.added:all:card": 4,
        "entities.added:30d:card": 1,
        "entities.peak_day:card": 1,
        "entities.days:card": 1,
        "entities.added:all:device": 2,
        "entities.added:7d:device": 0,
        "entities.peak_day:device": None,
        "entities.since:device": None,
        "entities.alongside:device": None,
        "money.parties:7d:send": 3,
        "money.new_parties:7d:send": 1,
        "timing.first:send": None,
    }
    assert {name: ann[name] for name in expected} == expected
    assert features_of("ann", 20.5)["entities.added:1d:device"] is None
    # The table saw all of this account's life.
    assert features_of("cat", 0.5)["entities.added:1d:device"] == 2


def test_a_later_profile_counts_only_for_later_cutoffs(features_of, store):
    store.load({"users": users(ann=0).with_columns(age=20), "contacts": FRAME[:1]})
    store.load(
        {"users": users(ann=0).with_columns(age=21), "activity": activity(("ann", "chat", 40))}
    )
    assert features_of("ann", 30, contacts=FRAME)["profile.number:age"] == 20
    assert features_of("ann", 60)["profile.number:age"] == 21


def test_a_contact_written_straight_into_neo4j_counts(measured_features_of, graph):
    assert (
        measured_features_of("ann", 30, users=users(ann=0), contacts=FRAME)["global.pagerank"]
        < 0.16
    )
    graph.run(
        """MATCH (a:User {id: 'ann'}) CREATE (n:User {id: 'new'}), (a)-[:CONTACT]->(a),
        (a)-[:CONTACT {added_at: $first}]->(n), (a)-[:CONTACT {added_at: $again}]->(n)""",
        first=day(1),
        again=day(2),
    )
    ann = measured_features_of("ann", 30)
    assert (ann["local.degree"], ann["global.pagerank"]) == (1, pytest.approx(0.15 + 0.85 * 0.15))
