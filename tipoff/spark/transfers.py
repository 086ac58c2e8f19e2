"""Deciding on transfers. Each stays on its payer's shard, and asks the shards of its keys."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np
import polars as pl

from graphdb import verdicts as stored_verdicts
from tipoff.clock import ALWAYS, MICROS, NEVER, Span, by_day
from tipoff.detectors.base import Scores
from tipoff.detectors.model_store import ModelVersion
from tipoff.detectors.transfers import detector
from tipoff.detectors.transfers.deciding import ROWS_AT_ONCE, Decider
from tipoff.detectors.transfers.detector import TransferDetector
from tipoff.detectors.transfers.examples import Labeling, counts, sampled
from tipoff.detectors.transfers.fields import kind_of
from tipoff.detectors.transfers.history import (
    FRAUDS,
    STANDING,
    Ask,
    Entries,
    Reading,
    TransferHistory,
    custom_entries,
    event_entries,
    label_entries,
)
from tipoff.detectors.transfers.model import TransferModel, choose_reading
from tipoff.detectors.transfers.rules import Listed
from tipoff.detectors.transfers.tables import TransferRecords, Transfers
from tipoff.detectors.transfers.training import without_unfit
from tipoff.engine.timelines import Floats, Ints, Rows, ints
from tipoff.inputs import Tables
from tipoff.inputs.tables import ENTITY
from tipoff.jobs.jobs import Jobs
from tipoff.jobs.results import flat
from tipoff.spark.cases import write_lines
from tipoff.spark.inputs.examples import PLACE
from tipoff.spark.runtime.places import Place
from tipoff.spark.runtime.shuffle import DRIVER, Sent, shard_of
from tipoff.spark.scoring import csv_lines
from tipoff.spark.shard import WITH_GHOSTS, Shard, context_of
from tipoff.spark.survey import Surveyed
from tipoff.spark.totals import Totals
from tipoff.store import events
from tipoff.store.inbox.decisions import as_frame
from tipoff.store.lists import Lists
from tipoff.store.logs import SCHEMAS

log = logging.getLogger(__name__)

OWN = ("paid", "paid_labels", "other_links")
ANSWERED = (*OWN, "transfer_answers")
LINES = "time long, event_id string, line string"
READING_SAMPLE = 1_000_000
"""Transfers from which the categories and the currencies' worth are chosen."""


@dataclass(frozen=True)
class Whole:
    """What every shard must know of all the transfers."""

    totals: Totals
    data_start: int
    accounts: pl.DataFrame
    """The accounts' labels that have a part in decisions: bans, and dated clearings."""
    reading: Reading


@dataclass(frozen=True)
class TrainedTransfers:
    model: TransferModel
    whole: Whole

    def added_to(self, version: ModelVersion) -> ModelVersion:
        name, summary = TransferDetector.name, TransferDetector().summary_of(self.model)
        info = version.info.model_copy(update={"detectors": {name: summary}})
        return ModelVersion(info, version.models | {name: self.model})


@dataclass(frozen=True, kw_only=True)
class DecidedTransfers(Scores):
    """Of the cases alone."""

    rows: pl.DataFrame

    @property
    def purchases(self) -> pl.DataFrame:
        """An extract has the other transfers already, as the ties around its cases."""
        return self.rows.filter(pl.col("target").is_null())


def train(jobs: Jobs, data: Surveyed) -> TrainedTransfers | None:
    """None if there are no transfers. After this, each shard has all that its decisions need."""
    cluster, totals = data.cluster, data.totals
    settings = totals.settings
    if "transfers" in settings.exclude_detectors or data.attributes is None:
        return None
    unfit = [name for name, traits in data.attributes.traits.items() if traits.unfit]
    log.info("Training for transfers")
    settle = partial(_settle, totals, standing_verdicts(jobs))
    told = cluster.step(settle, (*WITH_GHOSTS, "transfer_labels"))
    if not told["sizes"]["rows"].sum():
        return None
    span = Span.of_days(told["days"])
    first, last = (span.first, int(told["days"]["last"].max())) if span else (ALWAYS, ALWAYS)  # type: ignore[arg-type]
    normal, has_banned = int(told["sizes"]["normal"].sum()), told["sizes"]["banned"].any()
    labeling = Labeling.of(told["frauds"], normal, has_banned, (first, last), settings)
    share = READING_SAMPLE / int(told["sizes"]["rows"].sum())
    drawn = cluster.step(partial(_send_examples, totals, labeling, share), (*OWN, "payer_labels"))
    examples = without_unfit(drawn["examples"].sort("event_id"), unfit, settings)
    usable = drawn["usual"].select(name for name in drawn["usual"].columns if name in examples)
    whole = Whole(totals, first, told["accounts"], choose_reading(usable, labeling.delay, settings))

    cluster.step(partial(_ask, whole), (*OWN, *WITH_GHOSTS))
    cluster.step(partial(_answer, whole), ("transfer_entries", "transfer_questions"))
    features = pl.DataFrame()
    if len(examples):
        sent = cluster.step(partial(_send_features, whole, examples["event_id"]), ANSWERED)
        features = sent["features"].sort("event_id").drop("event_id")
    model = TransferModel.fit(examples, features, whole.reading, totals.now, settings.seed)
    return TrainedTransfers(model, whole)


def decide(
    jobs: Jobs, data: Surveyed, trained: TrainedTransfers | None, version: int, out: Place | None
) -> DecidedTransfers | None:
    """Writes decisions.csv."""
    if trained is None:
        return None
    cluster, model, whole = data.cluster, trained.model, trained.whole
    log.info("Deciding on transfers")
    job = partial(_decide, whole, model, version, Lists(jobs.folder).read(), out is not None)
    told = cluster.step(job, ANSWERED)
    cases = detector.cases_among(told["cases"], whole.totals.now)
    decided = dict(told["counts"].group_by("decision").sum().rows())
    scores = DecidedTransfers(
        rows=told["case_rows"].join(cases, "event_id", "semi"),
        tables={"decisions": cases, "skipped_rules": told["skipped"].unique("rule")},
        files={detector.FILE: cases.select(detector.IN_FILE)},
        alerts=detector.as_alerts(cases),
        summary=detector.summary(decided),
    )
    if out is not None:
        header = ",".join(detector.IN_FILE)
        write_lines(cluster, cluster.to_rows("decision_lines", LINES), header, out, detector.FILE)
    return scores


def standing_verdicts(jobs: Jobs) -> pl.DataFrame:
    if jobs.database.is_empty:
        return stored_verdicts.STANDING.to_frame()
    return stored_verdicts.read_standing(jobs.database.graph)


def own_transfers(totals: Totals, verdicts: pl.DataFrame, number: int, tables: Tables) -> Transfers:
    """Those that the shard's residents made."""
    scan = partial(_scan, tables)
    context = context_of(Shard.of(totals, number, tables).history, totals)
    transfers = Transfers(context, TransferRecords(events.transfer_labels(scan)), verdicts)
    rows = events.all_transfers(scan).filter((totals.as_of or NEVER) >= MICROS).collect()
    is_own = shard_of(rows["source"], totals.shards) == number
    transfers.rows = rows.filter(is_own).sort("event_id")
    return transfers


def _scan(tables: Tables, table: str) -> pl.LazyFrame:
    given = [SCHEMAS[table].to_frame(), tables.get(table, pl.DataFrame())]
    rows = pl.concat(given, how="diagonal_relaxed")
    return (rows.sort(PLACE).drop(PLACE) if PLACE in rows else rows).lazy()


def _settle(totals: Totals, verdicts: pl.DataFrame, number: int, tables: Tables) -> Iterator[Sent]:
    transfers = own_transfers(totals, verdicts, number, tables)
    rows, links = transfers.rows, events.links(partial(_scan, tables)).collect()
    accounts = transfers.account_labels(totals.now)
    accounts = accounts.filter(shard_of(accounts["user_id"], totals.shards) == number)
    labeled = transfers.labeled
    yield Sent("paid", rows, number)
    yield Sent("paid_labels", labeled, number)
    yield Sent("payer_labels", accounts, number)
    yield Sent("other_links", _other_links(links, rows), number)

    loaded = labeled.remove("by_verdict")
    banned = rows["source"].is_in(accounts.filter("fraud")["user_id"].implode()).any()
    sizes = {"rows": len(rows), "normal": len(loaded.remove("fraud")), "banned": banned}
    yield Sent("sizes", pl.DataFrame([sizes]), DRIVER)
    yield Sent("days", by_day(rows.select(MICROS).to_series()), DRIVER)
    yield Sent("frauds", loaded.filter("fraud").select("time", "known_at", "is_dated"), DRIVER)
    yield Sent("accounts", accounts.filter(pl.col("fraud") | pl.col("is_dated")), DRIVER)


def _other_links(links: pl.DataFrame, rows: pl.DataFrame) -> pl.DataFrame:
    """A shard has all its links in one table, also those that its transfers gave."""
    for name in (name for name in rows.columns if name.startswith(ENTITY)):
        own = rows.select("time", user_id="source", kind=pl.lit(kind_of(name)), value=name)
        links = links.join(own, own.columns, "anti", nulls_equal=True)
    return links


def _send_examples(
    totals: Totals, labeling: Labeling, share: float, number: int, tables: Tables
) -> Iterator[Sent]:
    rows = tables["paid"]
    examples = labeling.examples(
        labeling.classes(rows, tables["paid_labels"], tables["payer_labels"])
    )
    fraud, normal = (each * totals.shards for each in counts(examples))
    yield Sent("examples", sampled(examples, fraud, normal, totals.settings.seed), DRIVER)
    yield Sent("usual", rows.filter(pl.col("event_id").hash() / 2.0**64 < share), DRIVER)


def _ask(whole: Whole, number: int, tables: Tables) -> Iterator[Sent]:
    """The features are worked out once on an empty history, only to learn their questions."""
    totals, rows = whole.totals, tables["paid"]
    entries = event_entries(rows, tables["other_links"], whole.reading)[0]
    entries |= label_entries(tables["paid_labels"], whole.reading)
    if custom := totals.settings.features:
        logged = Shard.of(totals, number, tables).history.logged

        def own(table: str) -> pl.LazyFrame:
            rows = logged(table).collect()
            owner = rows["source" if "source" in rows else "user_id"]
            return rows.filter(shard_of(owner, totals.shards) == number).lazy()

        entries |= custom_entries(custom, own)
    for topic, (key, time, values) in entries.items():
        sent = pl.DataFrame({"key": key, "time": time}).hstack(_columns(values))
        yield Sent("transfer_entries", sent.with_columns(topic=pl.lit(topic)), _home(key, totals))

    empty, asked = _history(whole, pl.DataFrame()), list[pl.DataFrame]()

    def record(topic: str, keys: Ints, times: Ints) -> Floats:
        questions = pl.DataFrame({"key": keys, "time": times}).with_row_index("place")
        asked.append(questions.with_columns(topic=pl.lit(topic), call=len(asked), asker=number))
        return empty.ask(topic, keys, times)

    decider = _decider(whole, TransferModel.untrained(whole.reading), record)
    for part in _parts(rows):
        decider.features(part)
    for questions in (each for (_,), each in pl.concat(asked).group_by("topic")):
        yield Sent("transfer_questions", questions, _home(ints(questions["key"]), totals))


def _answer(whole: Whole, number: int, tables: Tables) -> Iterator[Sent]:
    if "transfer_questions" not in tables:
        return
    history = _history(whole, tables.get("transfer_entries", pl.DataFrame()))
    for (topic,), asked in tables["transfer_questions"].group_by("topic"):
        found = history.ask(str(topic), ints(asked["key"]), ints(asked["time"]))
        answers = asked.select("call", "place", answer=pl.Series(found).arr.to_list())
        yield Sent("transfer_answers", answers, asked["asker"])


def _send_features(whole: Whole, chosen: pl.Series, number: int, tables: Tables) -> Iterator[Sent]:
    decider = _decider(whole, TransferModel.untrained(whole.reading), _replaying(whole, tables))
    for part in _parts(tables["paid"]):
        rows = part.select("event_id").hstack(decider.features(part).frame())
        yield Sent("features", rows.filter(pl.col("event_id").is_in(chosen.implode())), DRIVER)


def _decide(
    whole: Whole,
    model: TransferModel,
    version: int,
    entries: pl.DataFrame,
    writes: bool,
    number: int,
    tables: Tables,
) -> Iterator[Sent]:
    decider, listed = _decider(whole, model, _replaying(whole, tables)), Listed(entries)
    parts = [decider.decide(part, listed).frame(part, version) for part in _parts(tables["paid"])]
    rows = detector.as_stored(pl.concat(parts), as_frame([]), tables["paid_labels"])
    cases = detector.cases_among(rows, whole.totals.now)
    yield Sent("cases", cases, DRIVER)
    yield Sent("case_rows", tables["paid"].join(cases, "event_id", "semi"), DRIVER)
    yield Sent("counts", rows.group_by("decision").len(), DRIVER)
    yield Sent("skipped", detector.skipped(decider.problems), DRIVER)
    if writes:
        lines = csv_lines(flat(rows.select(detector.IN_FILE)), [MICROS, "event_id"])
        yield Sent("decision_lines", lines, number)


def _history(whole: Whole, sent: pl.DataFrame) -> TransferHistory:
    """Of the entries that came to this shard."""
    reading, custom = whole.reading, whole.totals.settings.features
    nothing = events.all_transfers(events.nothing).collect()
    no_labels = nothing.with_columns(fraud=False, by_verdict=False, known_at=0)
    entries: Entries = event_entries(nothing, pl.DataFrame(), reading)[0]
    entries |= label_entries(no_labels, reading) | custom_entries(custom, events.nothing)
    for (topic,), rows in sent.group_by("topic") if len(sent) else ():
        values = (rows[str(n)] for n in range(entries[str(topic)].values.shape[1]))
        entries[str(topic)] = Rows.of(rows["key"], rows["time"], *values)
    labels = {topic: entries.pop(topic) for topic in (FRAUDS, STANDING)}
    history = TransferHistory(entries, reading, custom)
    history.set_labels(labels, whole.accounts)
    return history


def _replaying(whole: Whole, tables: Tables) -> Ask:
    """Gives the answers in the order in which `_ask` met the questions."""
    answers = tables.get("transfer_answers", pl.DataFrame(schema={"call": pl.Int32}))
    by_call, calls = answers.partition_by("call", as_dict=True), count()
    empty = _history(whole, pl.DataFrame())

    def ask(topic: str, keys: Ints, times: Ints) -> Floats:
        if (rows := by_call.pop((next(calls),), None)) is None:  # no transfer had such a key
            return empty.ask(topic, keys, times)
        return rows.sort("place")["answer"].explode().to_numpy().reshape(len(keys), -1)

    return ask


def _decider(whole: Whole, model: TransferModel, ask: Ask) -> Decider:
    return Decider(model, ask, None, whole.data_start, whole.totals.settings)


def _parts(rows: pl.DataFrame) -> list[pl.DataFrame]:
    return list(rows.sort("event_id").iter_slices(ROWS_AT_ONCE)) or [rows]


def _home(keys: Ints, totals: Totals) -> pl.Series:
    return pl.Series((keys >> 20) % totals.shards, dtype=pl.Int32)


def _columns(values: Floats) -> list[pl.Series]:
    return [pl.Series(str(n), column) for n, column in enumerate(np.ascontiguousarray(values.T))]
