"""The steps themselves, with a dictionary in the place of Spark."""

import json
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests import paying
from tests.extras.spark.awkward import (
    SETTINGS,
    as_scored,
    awkward_tables,
    features_by_id,
    sharded_features,
    wanted_by,
    without_outages,
)
from tests.moments import DECLARED
from tipoff import InputError, Workspace
from tipoff.clock import END, micros
from tipoff.detectors.accounts.training import fitting
from tipoff.detectors.accounts.training.examples import labeled_accounts
from tipoff.detectors.model_store import ModelVersion
from tipoff.detectors.registry import DETECTORS
from tipoff.spark import pipeline, rings, training, transfers
from tipoff.spark.exchange.questions import COMPLETE
from tipoff.spark.extract import MAX_NEIGHBORS, read_verdicts, surround
from tipoff.spark.graph import core
from tipoff.spark.graph.core import OF_COMMUNITY
from tipoff.spark.inputs.cells import Layout, distribute
from tipoff.spark.inputs.examples import PLACE
from tipoff.spark.inputs.settling import VERDICTS
from tipoff.spark.runtime.shuffle import DRIVER, Sent, forward, pack, receive, spans, unpack
from tipoff.spark.scoring import csv_lines, describe, score_shard
from tipoff.spark.shard import WITH_GHOSTS, Shard
from tipoff.spark.survey import survey
from tipoff.spark.triage import with_triage


class Shards:
    shards = 5

    def __init__(self):
        self.packets, self.sent = defaultdict(list), 0

    def deliver(self, results):
        for span in spans(self.shards):
            packets = [packet for n, each in results for packet in pack(each, n, span)]
            self.sent += len(packets)
            relays = defaultdict(list)
            for packet in packets:
                boxes = relays if packet.span > 1 else self.packets
                boxes[packet.shard].append((packet.name, packet.content))
            results = [(n, forward(n, unpack(own))) for n, own in relays.items()]
        return receive(self.packets.pop(DRIVER, []))

    def step(self, step, reads):
        tables = {n: unpack(p for p in own if p[0] in reads) for n, own in self.packets.items()}
        return self.deliver([(n, step(n, own)) for n, own in tables.items() if own])


def surveyed(jobs, tables, as_of=None, verdicts=None):
    cluster, profiles = Shards(), {}
    for name, rows in tables.items():
        layout = Layout.of(name, rows.head(300), jobs.settings)
        send = partial(distribute, layout, rows.columns, jobs.settings, jobs.privacy, Shards.shards)
        placed = rows.with_columns(pl.int_range(pl.len()).alias(PLACE))
        cluster.deliver(enumerate(map(send, placed.iter_slices(5_000))))
        profiles[name] = layout.profile
    verdicts = VERDICTS.to_frame() if verdicts is None else verdicts
    return survey(jobs, cluster, profiles.get("users"), verdicts, as_of, profiles.get("transfers"))


def with_answers(jobs, data, context):
    """PageRank and clustering are those of one machine, so that all else must be equal."""
    nodes = context.history.users.select("user_id", "node")

    def measures(number, tables):
        people = tables["people"].with_columns(own=pl.int_range(pl.len())).filter(home=number)
        people = people.join(nodes, on="user_id").join(
            pl.DataFrame({"time": data.totals.snapshots}), how="cross"
        )
        found = context.snapshots.look_up(people["node"], people["time"])
        found = found.hstack(people.select("time", node="own"))
        yield Sent("measures", found.drop_nulls("community").drop(OF_COMMUNITY), number)

    data.cluster.step(measures, ["people"])
    return pipeline.exchange(jobs, data)


def without_times(tables):
    return {
        "users": tables["users"].drop("created_at"),
        "contacts": tables["contacts"].filter(action="add").drop("time"),
        "links": tables["links"].drop("time"),
        "labels": tables["labels"].drop("labeled_at"),
    }


def payments_with_undated_labels(tables):
    kept = {name: tables[name] for name in ("users", "transfers", "links")}
    return kept | {"labels": tables["labels"].drop("labeled_at")}


def by_months_without_users(tables):
    months = tables["activity"].group_by("user_id", "activity", pl.col("time").dt.truncate("1mo"))
    days = months.agg(days=pl.len().clip(1, 28)).sort("user_id", "activity", "time")
    return {"contacts": tables["contacts"], "activity": days, "labels": tables["labels"]}


@pytest.fixture
def jobs(tmp_path):
    (tmp_path / "tipoff.toml").write_text(SETTINGS + "training_sample = 100\n")
    return Workspace(tmp_path)._jobs


@pytest.mark.parametrize(
    ("shape", "as_of"),
    [
        (dict, micros(datetime(2025, 11, 5, tzinfo=UTC))),
        (without_times, None),
        (payments_with_undated_labels, None),
        (by_months_without_users, None),
    ],
)
def test_shards_have_the_features_and_examples_of_one_machine(
    graph, jobs, shape, as_of, monkeypatch
):
    tables = shape(awkward_tables())
    if "transfers" in tables:
        monkeypatch.setenv("TIPOFF_FEATURES", json.dumps(DECLARED))
    workspace = Workspace(jobs.folder.path)
    workspace.load(tables)
    workspace.review.decide(
        [tables["labels"][0, "user_id"]], "normal", reason="Checked.", author="ann"
    )
    context = workspace._jobs.load_dataset(as_of).context
    data = surveyed(jobs, tables, as_of, read_verdicts(workspace._jobs))
    wanted = with_answers(jobs, data, context)

    assert data.totals.families == context.families
    assert data.totals.coverage == context.history.coverage
    found = sharded_features(data, wanted)
    for name, expected in features_by_id(as_scored(context), wanted_by(context)):
        assert_frame_equal(found[name], expected, rel_tol=1e-6, abs_tol=1e-6)

    send = partial(training.send_sample, data.totals, data.sampling, wanted)
    sample = data.cluster.step(send, COMPLETE)
    examples = labeled_accounts(context.history, context.settings, data.totals.rule)
    expected, share = fitting.training_rows(context, examples, wanted_by(context))
    assert data.sampling.share(data.totals) == share < 1
    order, own = (
        ("user_id", "role", "time", "table", "candidates"),
        ("node", "weight", "frequency", "model_index"),
    )
    expected = expected.drop(own).sort(order)
    assert_frame_equal(
        sample["sample"].sort(order)[expected.columns], expected, rel_tol=1e-6, abs_tol=1e-6
    )


def test_the_sample_is_bounded_in_fraud_too(jobs, monkeypatch):
    tables = without_times(awkward_tables())
    whole = surveyed(jobs, tables).sampling
    monkeypatch.setattr("tipoff.spark.sampling.MAX_FRAUD", whole.fraud // 2)
    thin = surveyed(jobs, tables).sampling
    assert [thin.fraud / whole.fraud, thin.normal / whole.normal] == pytest.approx(
        [0.5, 0.5], abs=0.15
    )


def test_odd_rows_are_counted_over_all_shards(jobs, caplog):
    surveyed(jobs, awkward_tables())
    assert "contacts: 5 rows from a user to itself: left out." in caplog.messages


def test_a_hub_brings_only_some_of_its_neighbors(jobs):
    cluster = surveyed(jobs, awkward_tables()).cluster
    links = cluster.step(partial(surround, pl.Series(["hub"])), ["people", "stretches"])
    ends = pl.concat(links["stretches"].select("source", "target"))
    assert ends.n_unique() == 1 + MAX_NEIGHBORS


@pytest.mark.parametrize(
    ("table", "column", "value", "cause"),
    [
        ("contacts", "time", "31/31/2025", 'contacts: cannot read "31/31/2025" in column "time"'),
        ("users", "height.cm", "tall", 'users: cannot read "tall" in column "height.cm"'),
        ("contacts", "source", "12.0", '"12.0" is written as a decimal number'),
        ("activity", "activity", "caf\N{REPLACEMENT CHARACTER}", "is not UTF-8"),
    ],
)
def test_a_bad_value_after_the_first_rows_is_refused(jobs, table, column, value, cause):
    rows = awkward_tables()[table].cast({column: pl.String})
    rows[-1, column] = value
    with pytest.raises(InputError, match=cause):
        surveyed(jobs, {table: rows})


def test_a_line_of_the_file_keeps_its_line_breaks():
    accounts = pl.DataFrame(
        {"user_id": ["=a", "b"], "risk": [0.9, 0.2], "reasons": ['x"\ny', None]}
    )
    assert csv_lines(accounts)["line"].to_list() == ['\'=a,0.9,"x""\ny"', "b,0.2,"]


def test_packets_do_not_grow_with_the_square_of_the_shards(monkeypatch):
    monkeypatch.setattr("tipoff.spark.runtime.shuffle.FAN_OUT", 4)
    cluster = Shards()
    cluster.shards = 50
    everyone = pl.int_range(50, eager=True)
    rows = everyone.to_frame("to")
    cluster.deliver([(n, iter([Sent("x", rows.with_columns(by=n), everyone)])) for n in range(50)])
    for number in range(50):
        received = unpack(cluster.packets[number])["x"]
        assert sorted(received.rows()) == [(number, by) for by in range(50)]
    assert cluster.sent <= 3 * 4 * 64 < 50**2 / 3


@pytest.fixture(scope="module")
def scored_on_shards(module_graph, tmp_path_factory):
    """With one machine's scoring by the same model, and one verdict."""
    folder, tables = tmp_path_factory.mktemp("shards"), awkward_tables()
    (folder / "tipoff.toml").write_text("horizons = [30]\nsnapshot_days = 180\nidle_days = 10\n")
    first = tables["users"].join(tables["labels"], on="user_id", how="anti").sort("created_at")
    with pytest.MonkeyPatch.context() as patch, Workspace(folder) as workspace:
        without_outages(patch)
        workspace.load(tables)
        workspace.review.decide(first[0, "user_id"], "fraud", reason="Checked.", author="ann")
        jobs = workspace._jobs
        data = surveyed(jobs, tables, verdicts=read_verdicts(jobs))
        model = pipeline.train(data, with_answers(jobs, data, jobs.load_dataset().context))
        info = jobs.models.add(ModelVersion(model.info, {"accounts": model}))
        jobs.models.promote(info.version)
        model, data = replace(model, info=info), with_triage(jobs, data)
        data.cluster.step(partial(score_shard, data.totals, model), COMPLETE)
        yield jobs, data, model, workspace.score(), first[0, "user_id"]


def test_shards_give_the_risks_and_reasons_of_one_machine(scored_on_shards):
    _, data, model, local, decided = scored_on_shards
    assert model.trained_on.filter(user_id=decided)["fraud"].to_list() == [True]
    top = local.accounts.head(150)
    step = partial(describe, data.totals, model, local.threshold, top["user_id"])
    found = data.cluster.step(step, COMPLETE)["accounts"]
    found = found.with_columns(pl.col("reasons").list.join(" ").replace("", None)).sort("user_id")
    columns = ["user_id", "risk", "risk_day_30", "flagged", "reasons"]
    assert_frame_equal(found[columns], top.sort("user_id")[columns], abs_tol=1e-6)
    assert found["reasons"].str.contains("banned account").any()


def test_shards_find_the_idle_accounts_the_stakes_and_the_mules_of_one_machine(scored_on_shards):
    jobs, data, model, local, _ = scored_on_shards
    step = partial(describe, data.totals, model, local.threshold, local.accounts["user_id"])
    found = data.cluster.step(step, COMPLETE)["accounts"]
    columns = ["user_id", "flagged", "idle_since", "currency", "at_stake"]
    assert_frame_equal(found[columns], local.accounts[columns], check_row_order=False)
    assert (found["idle_since"].count() > 10, found["at_stake"].gt(0).sum() > 10) == (True, True)
    mules = jobs.scores.table(jobs.scores.latest(), "mules").collect()
    assert_frame_equal(data.totals.triage.mules, mules)
    assert len(mules) > 0


def test_rings_are_those_of_one_machine_or_else_among_the_riskiest(scored_on_shards):
    jobs, data, _, local, _ = scored_on_shards

    def members(rows):
        return {frozenset(ring["user_id"]) for ring in rows.partition_by("ring_id")}

    whole = pipeline.find_rings(jobs, data, rings.EVERYONE).members
    assert members(whole) == members(local.files["rings.csv"]) != set()
    above = local.accounts["risk"].median()
    riskier = set(local.accounts.filter(pl.col("risk") > above)["user_id"])
    part = pipeline.find_rings(jobs, data, above).members
    assert set(part["user_id"]) <= riskier
    assert any(one & other == one for one in members(part) for other in members(whole))


def test_accounts_outside_the_core_take_their_neighbors_community(scored_on_shards):
    _, data, *_ = scored_on_shards
    least = core.least_rank(data.tie_ranks, data.tie_ranks["len"].sum() // 3)
    ties = data.cluster.step(partial(core.send_core, data.totals, least), WITH_GHOSTS)["core"]
    assert 0 < len(ties) <= data.tie_ranks["len"].sum() // 3
    history = core.core_history(data.totals, ties)
    inside = core.find_communities(history, [END], lambda _, __, size: pl.Series([7] * size))

    def send(number, tables):
        yield Sent(
            "all", core.own_communities(Shard.of(data.totals, number, tables), inside), DRIVER
        )

    found = data.cluster.step(send, WITH_GHOSTS)["all"]
    assert len(found) > len(inside) + 50
    assert found["community", "community_size"].unique().rows() == [(1, len(inside))]


def test_transfers_get_the_risks_of_one_machine_and_need_no_labels_on_accounts(graph, tmp_path):
    tables = paying.split_payments()[0]
    del tables["labels"]
    tables["transfers"] = tables["transfers"].filter(kind="card_payment").drop("target")
    for name in ("shards", "one"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "tipoff.toml").write_text(paying.SETTINGS)
    with Workspace(tmp_path / "shards") as sharded, sharded._jobs.running("run"):
        data = surveyed(sharded._jobs, tables)
        trained = transfers.train(sharded._jobs, data)
        cases = pipeline._transfers_alone(sharded._jobs, data, trained, None).decisions
        assert set(sharded.review.queue(subject="transfer")["subject_id"]) == set(cases["event_id"])
        assert sharded.review.transfer(cases["event_id"][0]).entities
    graph.run("MATCH (n) DETACH DELETE n")
    with Workspace(tmp_path / "one") as one:
        one.load(tables)
        with one._jobs.reading() as dataset:
            held_out = trained.model.held_out
            risks = DETECTORS["transfers"].rescore(trained.model, dataset, held_out)
    assert risks.to_list() == pytest.approx(held_out["risk"].to_list())
