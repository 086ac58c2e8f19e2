"""The public API. Each command is one method of `Workspace`."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import neo4j
import polars as pl

from tipoff.as_of import AsOf, read_as_of
from tipoff.detectors.accounts import explanation
from tipoff.detectors.accounts.evaluation.splits import read_splits
from tipoff.detectors.accounts.explanation import Explanation
from tipoff.detectors.accounts.model import network
from tipoff.detectors.model_info import ModelInfo
from tipoff.errors import InputError, TipoffError, as_tipoff_errors
from tipoff.inputs import Source, table_files
from tipoff.jobs import backup, checking, demo, erasure, memory
from tipoff.jobs.evaluation import evaluate_all
from tipoff.jobs.health import Status, read_status
from tipoff.jobs.results import Scored
from tipoff.jobs.retraining import Retraining
from tipoff.jobs.upgrading import open_jobs, upgrade
from tipoff.jobs.webhooks import Webhooks, delivering
from tipoff.learning.evaluation import Evaluation, write_report
from tipoff.learning.evaluation.replay import MAX_CANDIDATES
from tipoff.review import launch
from tipoff.review.api import Review
from tipoff.review.cypher.results import QueryResult
from tipoff.review.validation import require_one_of
from tipoff.store import damage, loading
from tipoff.store.atomic_write import atomic_write
from tipoff.store.database import DatabaseInfo
from tipoff.store.folder import Folder, output_folder
from tipoff.store.loading import Checked, Loaded, Replace

PathLike = str | os.PathLike[str]


@damage.explaining
class Workspace:
    """One installation's data, models and scores.

    The folder is `path`, else TIPOFF_WORKSPACE, else ./.tipoff. Neo4j starts at first need and
    stays up until `close`, the end of a `with` block, or the end of the program.

    Where a method takes `tables`, give a folder, or Polars or pandas frames by table name.
    Without them, it reads the SQL queries of the settings.
    """

    def __init__(self, path: PathLike | None = None) -> None:
        chosen = path or os.environ.get("TIPOFF_WORKSPACE") or ".tipoff"
        self.path = Path(chosen).expanduser().resolve()
        self._folder = Folder(self.path)
        self._jobs = open_jobs(self._folder)
        self._database = self._jobs.database

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the database. The workspace can still be used, and then connects again."""
        self._database.close()

    def check(self, tables: Source | None = None, *, skip_bad_rows: bool = False) -> Checked:
        """What `load` would do, without a database and without changing anything."""
        self._require_room(tables)
        return checking.check(self._folder, tables, self._jobs.settings, skip_bad_rows)

    def load(
        self, tables: Source | None = None, *, replace: Replace = False, skip_bad_rows: bool = False
    ) -> Loaded:
        """Add what is new. `replace` swaps out each table that is given, or those that it names."""
        self._require_source(tables)
        with self._jobs.running("load"):
            return self._jobs.load(tables, replace=replace, skip_bad_rows=skip_bad_rows)

    def forget(self, user_id: str, *more: str) -> None:
        """Erase users from the graph, the logs and the scores, and keep them out of later loads."""
        with self._jobs.running("forget"):
            erasure.forget_users(
                self._folder, self._database, self._jobs.settings, [user_id, *more]
            )

    def train(
        self, *, as_of: AsOf = None, gnn: bool = False, unsupervised: bool = False
    ) -> ModelInfo:
        """Train a new model version and put it to use. Without labels, it is `unsupervised`.

        With `as_of`, it is stored for backtests, and the model in use stays.
        """
        jobs, time = self._jobs, self._checked(as_of, gnn)
        with jobs.running(_job_name("train", time is not None)):
            return jobs.train(jobs.load_dataset(time), gnn, unsupervised)

    def score(
        self, out: PathLike | None = None, *, as_of: AsOf = None, model: int | None = None
    ) -> Scored:
        """Score every account with the model in use, into the graph and the files in `out`.

        With `as_of`, or with another `model` version, only `out` is written.
        """
        jobs, folder = self._jobs, output_folder(out)
        version = jobs.models.version_in_use() if model is None else model
        jobs.models.require_usable(version)
        time = self._checked(as_of, jobs.models.info(version).gnn)
        with jobs.running(_job_name("score", time is not None or model is not None)):
            return jobs.score(jobs.load_dataset(time), folder, version)

    def score_at(
        self, moments: Any, out: PathLike | None = None, *, model: int | None = None
    ) -> pl.DataFrame:
        """A risk for each row of `user_id` and `time`, from nothing later than that time.

        Give a frame or a file, and a `model` version if not the one in use. Nothing stored
        changes, and `out` gets moments.csv.
        """
        return self._jobs.score_at(moments, output_folder(out), model)

    def features(
        self, moments: Any = None, out: PathLike | None = None, *, transfers: bool = False
    ) -> pl.DataFrame:
        """The training table with its labels, or the features of given `moments` in their order.

        Give those as a frame or a file of `user_id` and `time`. `out` gets features.parquet.
        With `transfers`, the table has a row for each transfer instead.
        """
        if transfers and moments is not None:
            raise InputError("Each transfer has its own time.\nLeave out --at, or --transfers.")
        return self._jobs.features(moments, output_folder(out), transfers)

    def run(
        self,
        tables: Source | None = None,
        out: PathLike | None = None,
        *,
        as_of: AsOf = None,
        gnn: bool = False,
        skip_bad_rows: bool = False,
        engine: str = "local",
        master: str | None = None,
        spark: Any = None,
    ) -> Scored:
        """Load, train and score.

        With the `engine` "spark" (extra `spark`), the work is done at `master` or in your own
        SparkSession, `spark`. `tables` and `out` are then paths that Spark can reach.
        """
        require_one_of("engine", engine, ("local", "spark"))
        if engine == "spark" or master or spark:
            if gnn or skip_bad_rows:
                raise InputError("Spark has no --gnn and no --skip-bad-rows.\nLeave them out.")
            from tipoff.spark import run

            return run(self._jobs, tables, out, self._checked(as_of, False), master, spark)
        jobs, time, folder = self._jobs, self._checked(as_of, gnn), output_folder(out)
        self._require_source(tables)
        with jobs.running(_job_name("run", time is not None)):
            return jobs.run(tables, folder, time, gnn=gnn, skip_bad_rows=skip_bad_rows)

    def retrain(
        self,
        tables: Source | None = None,
        out: PathLike | None = None,
        *,
        dry_run: bool = False,
        accept_labels: bool = False,
        skip_bad_rows: bool = False,
    ) -> Retraining:
        """Load, let a challenger take over if it is shown to be no worse, and score."""
        jobs, folder = self._jobs, output_folder(out)
        if dry_run:
            jobs.models.version_in_use()  # without a model, there is nothing to foresee
            with self._folder.writing(), self._database.watching():
                return jobs.dry_run(tables, accept_labels, skip_bad_rows)
        with jobs.running("retrain") as run:
            done = jobs.retrain(tables, folder, accept_labels, skip_bad_rows)
            run.note = done.reason
            return done

    def models(self) -> list[ModelInfo]:
        """The versions that are kept, oldest first."""
        return [self._jobs.models.describe(version) for version in self._jobs.models.versions()]

    def promote(self, version: int) -> ModelInfo:
        """Put a version to use. Scores change at the next scoring."""
        with self._jobs.running("promote"):
            self._jobs.models.promote(version)
        return self._jobs.models.describe(version)

    def roll_back(self) -> ModelInfo:
        """Go back to the version that was in use before."""
        with self._jobs.running("rollback"):
            return self._jobs.models.describe(self._jobs.models.roll_back())

    def evaluate(
        self,
        out: PathLike | None = None,
        *,
        reviews_per_day: int | None = None,
        splits: PathLike | None = None,
        as_of: AsOf = None,
        gnn: bool = False,
    ) -> Evaluation:
        """Replay the past with so many reviews a day, and measure the method on held-out labels.

        By default, about 1% of a day's candidates are reviewed. Writes evaluation.html and
        evaluation.json to `out`.
        """
        if reviews_per_day is not None and not 1 <= reviews_per_day <= MAX_CANDIDATES:
            raise InputError(
                f"{reviews_per_day} reviews a day cannot be replayed.\n"
                f"Give a whole number from 1 to {MAX_CANDIDATES:,}."
            )
        jobs, time, folder = self._jobs, self._checked(as_of, gnn), output_folder(out)
        own_splits = jobs.privacy.stored_ids(read_splits(Path(splits))) if splits else None
        with jobs.running("evaluate"):
            evaluation = evaluate_all(jobs.load_dataset(time), own_splits, reviews_per_day, gnn=gnn)
            atomic_write(self._folder.evaluation, evaluation.to_json())
        if folder:
            write_report(evaluation, folder)
        return evaluation

    def last_evaluation(self) -> Evaluation | None:
        file = self._folder.evaluation
        return Evaluation.model_validate_json(file.read_bytes()) if file.exists() else None

    def demo(self, out: PathLike | None = None) -> Scored:
        """Run on a simulated population, which the first load of other data removes again."""
        jobs, folder = self._jobs, output_folder(out)
        with jobs.running("demo"):
            return jobs.run(demo.tables(), folder, demo=True)

    @staticmethod
    def simulate(folder: PathLike, *, users: int, seed: int = 0, fraud_rate: float = 0.02) -> None:
        """Write the input tables of a simulated population, into a folder that has no tables."""
        demo.write(Path(folder), users, seed, fraud_rate)

    def explain(self, user_id: str) -> Explanation:
        """The reasons behind an account's latest score. Needs no database."""
        return explanation.explain(
            self._jobs.models, self._jobs.scores, self._jobs.privacy.stored_id(user_id)
        )

    @property
    def review(self) -> Review:
        """The queue, verdicts, neighborhoods, rings and rules."""
        return Review(
            self._folder,
            self._jobs.models,
            self._jobs.scores,
            self._jobs.console,
            self._jobs.reading,
        )

    @property
    def webhooks(self) -> Webhooks:
        """The webhook events that wait for the receiver."""
        return Webhooks(self._folder, self._database)

    def status(self) -> Status:
        """The last runs, freshness, drift and recent precision, with any warnings."""
        return read_status(self._folder, self.review, self.webhooks, self._jobs.settings)

    def dashboard(
        self, *, port: int | None = None, host: str = "127.0.0.1", browser: bool = False
    ) -> None:
        """Serve the dashboard until interrupted. Any `host` but loopback needs sign-in."""
        access = launch.plan(self._folder, self._jobs.settings, host, port)
        if not self._database.is_empty:
            # Started now, so that the first page need not wait. If it is down, the pages say so.
            with suppress(TipoffError), self._database.using():
                pass
        with delivering(self._folder, self._database):
            launch.serve(self._folder, access, browser)

    def serve(self, *, port: int = 8000, host: str = "127.0.0.1") -> None:
        """Score over HTTP until interrupted. Any `host` but loopback needs a token."""
        from tipoff.service import serve

        serve(self._folder, host, port)

    def query(self, cypher: str, parameters: Mapping[str, Any] | None = None) -> pl.DataFrame:
        """The rows of read-only Cypher, or of the saved query of that name."""
        return self.query_result(cypher, parameters).to_frame()

    def query_result(self, cypher: str, parameters: Mapping[str, Any] | None = None) -> QueryResult:
        """As `query`, with maps and nodes as Python values, and as JSON or CSV."""
        return self._jobs.console.run(cypher, parameters)

    def driver(self) -> neo4j.Driver:
        """The official driver, connected and yours to close. Unlike `query`, it can write."""
        with self._database.using() as graph:
            return graph.address.driver()

    def py2neo(self) -> Any:
        """A connected `py2neo.Graph` (extra `py2neo`). Unlike `query`, it can write."""
        try:
            import py2neo
        except ImportError:
            raise InputError('py2neo is an extra.\nInstall it: pip install ".[py2neo]"') from None
        with self._database.using() as graph:
            address = graph.address
            login = address.username, address.password
            return py2neo.Graph(address.uri, auth=login, name=address.database)

    def db_start(self) -> DatabaseInfo:
        """Start the embedded server, and keep it up until `db_stop`."""
        with as_tipoff_errors():
            self._database.start()
        return self.db_info()

    def db_stop(self) -> DatabaseInfo:
        """Stop the embedded server, now or when the commands that are using it have ended."""
        self._database.stop()
        return self.db_info()

    def db_info(self) -> DatabaseInfo:
        with as_tipoff_errors():
            return self._database.info()

    def db_backup(self, file: PathLike) -> None:
        """Write the whole workspace, graph included, to one zip file."""
        backup.check_target(self._folder, Path(file))
        with self._jobs.running("backup"):
            backup.back_up(self._folder, self._database.graph, self._jobs.settings, Path(file))

    def db_restore(self, file: PathLike) -> None:
        """Fill this workspace and its graph, which must be empty, from a backup."""
        with self._folder.writing(restoring=True), self._database.watching():
            backup.restore(self._folder, self._database, Path(file))
        upgrade(self._jobs)

    def _require_source(self, tables: Source | None) -> None:
        if tables is None and not loading.has_queries(self._jobs.settings):
            raise InputError(
                "There is nothing to load.\nGive a folder, or set SQL queries in tipoff.toml."
            )
        self._require_room(tables)

    def _require_room(self, tables: Source | None) -> None:
        if isinstance(tables, str | os.PathLike):
            memory.require_room_to_read(table_files(Path(tables)), self._jobs.settings)

    def _checked(self, as_of: AsOf, gnn: bool) -> int | None:
        """Arguments that cannot work are refused before any work is done."""
        if gnn:
            network.require_extra()
        return read_as_of(as_of, self._jobs.settings)


def _job_name(command: str, is_backtest: bool) -> str:
    """A backtest that succeeds must not hide from `status` that the real job has failed."""
    return "backtest" if is_backtest else command
