"""One run on Spark, from the tables to the cases in the graph."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import polars as pl
from pyspark.sql import SparkSession

from graphdb import measures as gds
from tipoff.detectors.accounts.detector import AccountScores
from tipoff.detectors.accounts.families.position import SpectralEmbedding
from tipoff.detectors.accounts.features import FeatureSet
from tipoff.detectors.accounts.model.account_model import AccountModel
from tipoff.detectors.accounts.scoring.stakes import worth
from tipoff.detectors.accounts.scoring.threshold import with_flags
from tipoff.detectors.base import Scores
from tipoff.detectors.model_store import ModelVersion
from tipoff.detectors.rings.scoring import RankedRings
from tipoff.detectors.version_info import new_info
from tipoff.inputs import Tables
from tipoff.jobs.jobs import Jobs
from tipoff.jobs.results import Scored
from tipoff.learning.threshold import Threshold
from tipoff.spark import extract, rings, scoring, training, transfers
from tipoff.spark.cases import MAX_OPEN, Cases, choose_cases, write_accounts, write_text
from tipoff.spark.exchange import questions
from tipoff.spark.exchange.questions import COMPLETE
from tipoff.spark.graph import core, measures
from tipoff.spark.inputs import reading
from tipoff.spark.runtime.cluster import Cluster, scratch_folder
from tipoff.spark.runtime.places import Place
from tipoff.spark.runtime.session import session
from tipoff.spark.runtime.shuffle import DRIVER, Sent
from tipoff.spark.shard import WITH_GHOSTS
from tipoff.spark.survey import Surveyed, survey
from tipoff.spark.totals import Totals
from tipoff.spark.transfers import DecidedTransfers, TrainedTransfers
from tipoff.spark.triage import with_triage
from tipoff.spreadsheet import to_csv
from tipoff.store.logs import Logs, user_ids
from tipoff.store.outbox import FLAG_FIELDS, stored_types
from tipoff.words import count

log = logging.getLogger(__name__)


def run(
    jobs: Jobs,
    tables: str,
    out: str | None,
    as_of: int | None,
    master: str | None,
    own: SparkSession | None,
) -> Scored:
    with jobs.running("run"):
        extract.require_own_workspace(jobs)
        verdicts = extract.read_verdicts(jobs)
        with session(master, own, jobs.settings) as spark, scratch_folder(spark, out) as scratch:
            data = read(jobs, Place(spark, tables), scratch, verdicts, as_of)
            of_transfers, place = transfers.train(jobs, data), Place(spark, out) if out else None
            if of_transfers and of_transfers.model.trees and not data.sampling.is_enough:
                return _transfers_alone(jobs, data, of_transfers, place)
            model = train(data, prepare(jobs, data))
            version = ModelVersion(model.info, {"accounts": model})
            info = jobs.models.add(of_transfers.added_to(version) if of_transfers else version)
            model = replace(model, info=info)
            decided = transfers.decide(jobs, data, of_transfers, info.version, place)
            log.info("Scoring")
            data = with_triage(jobs, data)
            told = data.cluster.step(partial(scoring.score_shard, data.totals, model), COMPLETE)
            cases = choose_cases(data.cluster, model, told, data.totals.settings)
            found = find_rings(jobs, data, cases.rings_above)
            shown = extract.top_rings(found) if found else None
            described = _gather(data, model, cases, verdicts, shown, decided)
            accounts = _as_scores(data, cases, described)
            results: list[Scores] = [accounts, decided] if decided else [accounts]
            scored = Scored.of([*results, found.as_scores()] if found else results, info)
            if out:
                _write(data, model, scored, Place(spark, out))
            flagged = _to_announce(jobs, data, model, cases) if as_of is None else None
        if as_of is not None and jobs.models.in_use():  # work on the past replaces nothing
            return replace(scored, total=cases.scored)
        events = {name: described[name] for name in ("transfers", "links")}
        if decided:
            events["transfers"] = pl.concat(
                [events["transfers"], decided.purchases], how="diagonal"
            )
        extract.load(jobs, described["people"], described["stretches"], data.profile, events)
        jobs.models.promote(model.info.version)
        if flagged is not None:
            extract.announce(jobs, flagged, model.info.version)
        results += [shown.as_scores()] if shown else []
        extract.publish(jobs, model, cases, described, results)
        jobs.models.prune(data.totals.settings.keep_models)
        return replace(scored, total=cases.scored)


def read(
    jobs: Jobs, folder: Place, scratch: Place, verdicts: pl.DataFrame, as_of: int | None
) -> Surveyed:
    tables = reading.open_tables(folder, jobs.settings)
    cores = scratch.spark.sparkContext.defaultParallelism
    cluster = Cluster(scratch, reading.shards_for(tables, cores))
    reading.read(cluster, tables, jobs.settings, jobs.privacy)
    log.info("Putting each user's rows together")
    profile = tables["users"].layout.profile if "users" in tables else None
    attributes = tables["transfers"].layout.profile if "transfers" in tables else None
    return survey(jobs, cluster, profile, verdicts, as_of, attributes)


def prepare(jobs: Jobs, data: Surveyed) -> FeatureSet:
    """After this, each shard has all that its accounts' features need."""
    data.sampling.require_enough()
    log.info(f"Measuring {count(len(data.totals.snapshots), 'snapshot')} of the graph")
    measures.measure(data.cluster, data.totals)
    return exchange(jobs, data)


def exchange(jobs: Jobs, data: Surveyed) -> FeatureSet:
    cluster, totals = data.cluster, data.totals
    log.info("Finding communities")
    least = core.least_rank(data.tie_ranks, totals.settings.spark_driver_rows)
    ties = cluster.step(partial(core.send_core, totals, least), WITH_GHOSTS)["core"]
    history = core.core_history(totals, ties)
    gds.require_gds(graph := jobs.database.graph)
    leiden = partial(gds.communities, graph, owner=Logs(jobs.folder.logs).manifest.id)
    communities = core.find_communities(history, totals.snapshots, leiden)
    embeds = "position" in totals.families and len(ties)
    log.info("Summing up each account's neighbors and entities")
    cluster.step(partial(questions.ask, totals, data.sampling, communities), questions.TO_ASK)
    cluster.step(partial(questions.answer, totals), questions.TO_ANSWER)
    return FeatureSet(
        totals.families,
        totals.rule,
        SpectralEmbedding.fit(history) if embeds else None,
        totals.settings.features,
    )


def train(data: Surveyed, wanted: FeatureSet) -> AccountModel:
    log.info("Computing features of the accounts to train on")
    send = partial(training.send_sample, data.totals, data.sampling, wanted)
    sample = data.cluster.step(send, COMPLETE)["sample"]
    return training.train(data.context, data.sampling.share(data.totals), wanted, sample)


def find_rings(jobs: Jobs, data: Surveyed, above: float) -> RankedRings | None:
    shape = data.context.history.shape
    if "rings" in data.totals.settings.exclude_detectors or shape.tables <= {"activity"}:
        return None
    log.info("Finding rings")
    sent = data.cluster.step(partial(rings.send_network, data.totals, above), rings.READS)
    last = jobs.scores.latest()
    known = jobs.scores.table(last, "known_rings") if last else None
    is_whole, earlier = above == rings.EVERYONE, None if known is None else known.collect()
    return rings.find_rings(data.totals, sent, is_whole, jobs.database.graph, earlier)


def _transfers_alone(
    jobs: Jobs, data: Surveyed, trained: TrainedTransfers, out: Place | None
) -> Scored:
    """Where only transfers have labels. The extract then has just the cases on them."""
    log.warning("No model for accounts, as too few have a label.")
    info = jobs.models.add(trained.added_to(ModelVersion(new_info(data.context), {})))
    decided = transfers.decide(jobs, data, trained, info.version, out)
    assert decided is not None
    if data.totals.as_of is None or not jobs.models.in_use():
        extract.load_transfers(jobs, decided.rows)
        jobs.models.promote(info.version)
        extract.publish_transfers(jobs, info, decided)
        jobs.models.prune(data.totals.settings.keep_models)
    return Scored.of([decided], info)


def _gather(
    data: Surveyed,
    model: AccountModel,
    cases: Cases,
    verdicts: pl.DataFrame,
    shown: RankedRings | None,
    decided: DecidedTransfers | None,
) -> Tables:
    """The extract's accounts as `scoring.describe` has them, and its ties."""
    log.info("Gathering the top cases")
    members = shown.members if shown else pl.DataFrame()
    payers = decided.rows if decided else members
    centers = user_ids([cases.user_ids.to_frame(), members, payers, _top_mules(data)])
    around = data.cluster.step(
        partial(extract.surround, centers), ("people", "stretches", "transfers")
    )
    ties = {name: extract.once_each(rows) for name, rows in around.items()}
    ties["transfers"] = ties["transfers"].drop("live", "added_at")
    # With one example, the extract has an account even if none is flagged.
    chosen = user_ids([centers.to_frame(), *ties.values(), verdicts, model.held_out.head(1)])
    describe = partial(scoring.describe, data.totals, model, cases.threshold, chosen)
    described = data.cluster.step(describe, COMPLETE)
    accounts = described["accounts"].sort("risk", "user_id", descending=[True, False])
    return described | ties | {"accounts": accounts}


def _top_mules(data: Surveyed) -> pl.DataFrame:
    triage = data.totals.triage
    return triage.mules.sort(-worth("amount", triage.rates), "user_id").head(MAX_OPEN)


def _as_scores(data: Surveyed, cases: Cases, described: Tables) -> AccountScores:
    triage, rows = replace(data.totals.triage, mules=_top_mules(data)), described["accounts"]
    scores = AccountScores.of(rows, cases.threshold, cases.reference, described["scores"], triage)
    labeled = rows.filter("labeled")["user_id"]
    return replace(scores, summary=triage.summary(cases.idle, labeled, data.totals.settings))


def _to_announce(
    jobs: Jobs, data: Surveyed, model: AccountModel, cases: Cases
) -> pl.DataFrame | None:
    """Every flagged account without a label, also beyond the extract, if webhooks are on."""
    if "account.flagged" not in stored_types(jobs.database.graph, jobs.settings):
        return None
    log.info("Gathering the flags for webhooks")
    send = partial(_send_flags, data.totals, model, cases.threshold)
    nothing = pl.DataFrame(schema={"user_id": pl.String, "flagged": pl.Boolean, "risk": pl.Float64})
    return data.cluster.step(send, scoring.SCORED).get("flags", nothing)


def _send_flags(
    totals: Totals, model: AccountModel, threshold: Threshold, number: int, tables: Tables
) -> Iterator[Sent]:
    if "risks" not in tables:
        return
    flagged = with_flags(tables["risks"], threshold).filter("flagged", ~pl.col("labeled"))[
        "user_id"
    ]
    for sent in scoring.describe(totals, model, threshold, flagged, number, tables):
        if sent.name == "accounts":
            columns = pl.selectors.by_name("user_id", "flagged", *FLAG_FIELDS, require_all=False)
            yield Sent("flags", sent.rows.select(columns), DRIVER)


def _write(data: Surveyed, model: AccountModel, scored: Scored, out: Place) -> None:
    log.info("Writing accounts.csv")
    members = scored.files.get("rings.csv")
    ring_ids = None if members is None else members.select("user_id", "ring_id")
    lines = partial(scoring.send_lines, data.totals, model, scored.threshold, ring_ids)
    data.cluster.step(lines, scoring.SCORED)
    write_accounts(data.cluster, to_csv(scored.accounts.clear()).strip(), out)
    if members is not None:
        write_text(data.cluster, to_csv(members), out, "rings.csv")
