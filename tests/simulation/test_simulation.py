import re
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tipoff.simulation import simulate

TIME_COLUMNS = {
    "users": "created_at",
    "contacts": "time",
    "activity": "time",
    "labels": "labeled_at",
}


@pytest.fixture(scope="module")
def demo():
    return simulate(5_000)


@pytest.fixture(scope="module")
def events(demo):
    """Each event, once for every account that it involves, beside that account's dates."""
    contacts = demo.tables["contacts"]
    involved = [
        contacts.select("time", user_id="source"),
        contacts.select("time", user_id="target"),
        demo.tables["activity"].select("time", "user_id"),
    ]
    return (
        pl.concat(involved)
        .join(demo.tables["users"], on="user_id", how="left")
        .join(demo.tables["labels"], on="user_id", how="left")
    )


def days_until_labeled(population):
    labeled = population.tables["labels"].join(population.tables["users"], on="user_id")
    return (labeled["labeled_at"] - labeled["created_at"]).dt.total_days()


def test_the_seed_decides_the_population():
    first, again, other = simulate(300, seed=1), simulate(300, seed=1), simulate(300, seed=2)
    for name, table in first.tables.items():
        assert_frame_equal(table, again.tables[name])
        assert not table.equals(other.tables[name])


def test_the_tables_have_the_input_columns_and_no_answers(demo):
    assert {name: table.columns for name, table in demo.tables.items()} == {
        "users": ["user_id", "created_at", "country", "age", "gender", "platform"],
        "contacts": ["source", "target", "time", "action"],
        "activity": ["user_id", "time", "activity"],
        "labels": ["user_id", "label", "fraud_type", "labeled_at"],
    }


@pytest.mark.parametrize(("table", "column"), TIME_COLUMNS.items())
def test_times_are_whole_utc_seconds_of_2025_in_order(demo, table, column):
    times = demo.tables[table][column]
    assert times.dtype == pl.Datetime("us", "UTC")
    assert times.is_sorted()
    assert set(times.dt.year()) == {2025}
    assert set(times.dt.microsecond()) == {0}


def test_many_accounts_are_mature_and_some_are_days_old(demo):
    age = datetime(2026, 1, 1, tzinfo=UTC) - demo.tables["users"]["created_at"]
    assert (age > timedelta(days=180)).mean() > 0.6
    assert (age < timedelta(days=7)).any()


def test_ids_are_unique_and_look_alike(demo):
    ids = demo.tables["users"]["user_id"]
    assert ids.n_unique() == 5_000
    assert ids.str.contains("^acct-[0-9a-f]{7}$").all()


def test_neither_id_nor_row_order_tells_of_the_label_or_of_each_other():
    accounts = simulate(5_000, fraud_rate=0.5).truth.select(
        row=pl.int_range(pl.len()), id=pl.col("user_id").rank(), fraud=pl.col("label") == "fraud"
    )
    for pair in [("row", "id"), ("row", "fraud"), ("id", "fraud")]:
        assert abs(accounts.cast(pl.Float64).select(pl.corr(*pair)).item()) < 0.05


def test_some_profile_fields_are_blank(demo):
    for field in ["country", "age", "gender"]:
        assert 0.05 < demo.tables["users"][field].is_null().mean() < 0.25


def test_an_account_has_about_ten_contact_rows_and_under_fifty_of_activity(demo):
    assert 8 < len(demo.tables["contacts"]) / 5_000 < 12
    assert 20 < len(demo.tables["activity"]) / 5_000 < 50


def test_no_event_precedes_the_creation_of_an_account_in_it(events):
    assert (events["time"] >= events["created_at"]).all(ignore_nulls=False)


def test_a_banned_account_falls_silent(events):
    of_banned = events.drop_nulls("labeled_at")
    assert len(of_banned) > 1_000
    assert (of_banned["time"] < of_banned["labeled_at"]).all()


def test_a_contact_is_added_then_perhaps_deleted_then_perhaps_added_again(demo):
    contacts = demo.tables["contacts"]
    stories = contacts.group_by("source", "target").agg(pl.col("action").str.join(" "))
    assert set(stories["action"]) == {"add", "add delete", "add delete add"}
    assert (contacts["source"] != contacts["target"]).all()


def test_most_requests_are_accepted_and_never_in_the_same_second(demo):
    adds = demo.tables["contacts"].group_by("source", "target").agg(pl.col("time").min())
    mutual = adds.join(adds, left_on=["source", "target"], right_on=["target", "source"])
    accepted = len(mutual) / 2
    assert 0.5 < accepted / (len(adds) - accepted) < 0.8
    assert (mutual["time"] != mutual["time_right"]).all()


def test_hubs_grow_with_the_population(demo):
    small, large = (
        population.tables["contacts"]["target"].unique_counts().max()
        for population in (simulate(500), demo)
    )
    assert large > 2 * small
    assert large > 100


def test_rings_show_in_the_graph_but_not_perfectly(demo):
    ring = demo.truth.filter(fraud_type="ring")["user_id"].to_list()
    from_ring = demo.tables["contacts"].filter(pl.col("source").is_in(ring))
    assert 0.2 < from_ring["target"].is_in(ring).mean() < 0.8


def test_people_are_busier_in_their_evening_than_at_night(demo):
    in_japan = demo.tables["users"].filter(country="JP")
    times = demo.tables["activity"].join(in_japan, on="user_id")["time"]
    hour = (times + timedelta(hours=9)).dt.hour()
    assert hour.is_between(18, 21).sum() > 2 * hour.is_between(1, 4).sum()


def test_two_accounts_in_a_hundred_are_fraud_of_four_kinds(demo):
    fraud = demo.truth.filter(label="fraud")
    assert len(fraud) == 100
    assert set(fraud["fraud_type"]) == {"spammer", "ring", "romance_scam", "sleeper"}
    assert demo.truth["fraud_type"].null_count() == 4_900


def test_labels_are_true_but_miss_some_fraud(demo):
    labels = demo.tables["labels"]
    fraud = demo.truth.filter(label="fraud")
    assert len(labels.join(fraud, on=["user_id", "label", "fraud_type"])) == len(labels) < 100


def test_labels_mostly_come_late():
    days = days_until_labeled(simulate(2_000, fraud_rate=0.5))
    assert 135 < days.median() < 155
    assert 0.02 < (days < 60).mean() < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_a_demo_has_enough_labeled_fraud_to_train_at_day_120(seed):
    assert (days_until_labeled(simulate(5_000, seed)) > 120).sum() >= 35


@pytest.mark.parametrize(("fraud_rate", "frauds"), [(0.0001, 1), (0.5, 50)])
def test_the_smallest_population_works_at_either_extreme_of_fraud(fraud_rate, frauds):
    assert len(simulate(100, fraud_rate=fraud_rate).truth.filter(label="fraud")) == frauds


def test_the_tables_are_written_with_iso_times_and_without_the_truth(tmp_path):
    population, folder = simulate(300), tmp_path / "new" / "folder"
    population.write(folder)
    assert {path.name for path in folder.iterdir()} == {f"{name}.csv" for name in TIME_COLUMNS}
    for name, table in population.tables.items():
        path = folder / f"{name}.csv"
        assert re.search(r",2025-\d\d-\d\dT\d\d:\d\d:\d\dZ[,\n]", path.read_text())
        assert_frame_equal(pl.read_csv(path, try_parse_dates=True), table)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"users": 99}, "at least 100 users, not 99"),
        ({"users": 100, "seed": -1}, "seed must be 0 or more"),
        ({"users": 100, "fraud_rate": 0}, "above 0 and at most 0.5"),
        ({"users": 100, "fraud_rate": 0.51}, "above 0 and at most 0.5"),
        ({"users": 100, "fraud_rate": float("nan")}, "above 0 and at most 0.5"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        simulate(**arguments)
