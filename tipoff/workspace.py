"""The public API. Each command is one method of `Workspace`."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import neo4j
import polars as pl

from tipoff.accounts import explanation, network, pipeline, training
from tipoff.accounts.explanation import Explanation
from tipoff.accounts.model import Model, ModelInfo, ModelStore
from tipoff.accounts.observations import Observations
from tipoff.accounts.pipeline import AsOf, Scored
from tipoff.accounts.scores import ScoreStore
from tipoff.errors import InputError, TipoffError, as_tipoff_errors
from tipoff.evaluation import Evaluation, evaluate, read_splits, write_report
from tipoff.inputs import Source
from tipoff.inputs.files import FILE_NAMES
from tipoff.review import audit, clients, launch, rules
from tipoff.review.answers import QueryResult
from tipoff.review.desk import Review
from tipoff.review.queries import Console
from tipoff.settings import Settings, read_settings
from tipoff.simulation import Population, simulate
from tipoff.store import loading
from tipoff.store.database import Database, DatabaseInfo
from tipoff.store.folder import Folder, output_folder, write_whole
from tipoff.store.loading import Loaded

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]
DEMO_USERS = 5_000


class Workspace:
    """One installation's data, models and scores.

    The folder is `path`, else TIPOFF_WORKSPACE, else ./.tipoff. Neo4j starts at first need and
    stays up until `close`, the end of a `with` block, or the end of the program.

    Where a method takes `tables`, give a folder, or Polars or pandas frames by table name.
    """

    def __init__(self, path: PathLike | None = None) -> None:
        chosen = path or os.environ.get("TIPOFF_WORKSPACE") or ".tipoff"
        self.path = Path(chosen).expanduser().resolve()
        self._folder = Folder(self.path)
        self._database = Database(self._folder, self._settings)
        self._models = ModelStore(self._folder.models)
        self._scores = ScoreStore(self._folder.scores)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the database. The workspace can still be used, and then connects again."""
        self._database.close()

    def check(self, tables: Source) -> Loaded:
        """What `load` would do, without a database and without changing anything."""
        return loading.plan_load(self._folder, tables, self._settings, replace=False).summary

    def load(self, tables: Source, *, replace: bool = False) -> Loaded:
        """Add what is new. With `replace`, each table given takes the place of the stored one."""
        with self._writing():
            return self._load(tables, replace=replace)

    def train(
        self, *, as_of: AsOf = None, gnn: bool = False, unsupervised: bool = False
    ) -> ModelInfo:
        """Train a new model version and put it to use. Without labels, it is `unsupervised`."""
        time = pipeline.read_as_of(as_of, self._settings)
        with self._writing(gnn):
            return self._train(self._observe(time), gnn, unsupervised).info

    def score(self, out: PathLike | None = None, *, as_of: AsOf = None) -> Scored:
        """Score every account with the model in use, into the graph and `out`/accounts.csv."""
        time, folder = pipeline.read_as_of(as_of, self._settings), output_folder(out)
        model = self._models.get(self._models.version_in_use())
        with self._writing(model.info.gnn):
            return self._score(self._observe(time), model, folder)

    def run(
        self, tables: Source, out: PathLike | None = None, *, as_of: AsOf = None, gnn: bool = False
    ) -> Scored:
        """Load, train and score."""
        time, folder = pipeline.read_as_of(as_of, self._settings), output_folder(out)
        with self._writing(gnn):
            self._load(tables)
            seen = self._observe(time)
            return self._score(seen, self._train(seen, gnn), folder)

    def demo(self, out: PathLike | None = None) -> Scored:
        """Run on a simulated population, which the first load of other data removes again."""
        folder = output_folder(out)
        with self._writing():
            self._load(_simulate(DEMO_USERS, seed=0).tables, demo=True)
            seen = self._observe(None)
            return self._score(seen, self._train(seen), folder)

    @staticmethod
    def simulate(folder: PathLike, *, users: int, seed: int = 0, fraud_rate: float = 0.02) -> None:
        """Write the input tables of a simulated population, into a folder that has no tables."""
        if taken := [file for file in Path(folder).glob("*") if file.name.lower() in FILE_NAMES]:
            raise InputError(f"{taken[0]} exists already.\nGive a new or empty folder.")
        _simulate(users, seed, fraud_rate).write(Path(folder))

    def evaluate(
        self,
        out: PathLike | None = None,
        *,
        splits: PathLike | None = None,
        as_of: AsOf = None,
        gnn: bool = False,
    ) -> Evaluation:
        """Measure the method on held-out labels. Writes evaluation.html and .json to `out`."""
        time, folder = pipeline.read_as_of(as_of, self._settings), output_folder(out)
        own_splits = read_splits(Path(splits)) if splits else None
        with self._writing(gnn):
            evaluation = evaluate(self._observe(time), own_splits, gnn=gnn)
            write_whole(self._folder.evaluation, evaluation.to_json())
        if folder:
            write_report(evaluation, folder)
        return evaluation

    def last_evaluation(self) -> Evaluation | None:
        file = self._folder.evaluation
        return Evaluation.model_validate_json(file.read_bytes()) if file.exists() else None

    def explain(self, user_id: str) -> Explanation:
        """The reasons behind an account's latest score. Needs no database."""
        return explanation.explain(self._models, self._scores, user_id)

    @property
    def review(self) -> Review:
        """The queue, verdicts, neighborhoods, rings and rules."""
        return Review(self._folder, self._models, self._scores, self._console)

    def dashboard(
        self, *, port: int | None = None, host: str = "127.0.0.1", browser: bool = False
    ) -> None:
        """Serve the dashboard until interrupted. Any `host` but loopback needs sign-in."""
        access = launch.plan(self._folder, self._settings, host, port)
        if not self._database.is_empty:
            # Started now, so that the first page need not wait. If it is down, the pages say so.
            with suppress(TipoffError), self._database.using():
                pass
        launch.serve(self._folder, access, browser)

    def query(self, cypher: str, parameters: Mapping[str, Any] | None = None) -> pl.DataFrame:
        """The rows of read-only Cypher, or of the saved query of that name."""
        return self.query_result(cypher, parameters).to_frame()

    def query_result(self, cypher: str, parameters: Mapping[str, Any] | None = None) -> QueryResult:
        """As `query`, with maps and nodes as Python values, and as JSON or CSV."""
        return self._console.run(cypher, parameters)

    def driver(self) -> neo4j.Driver:
        """The official driver, connected and yours to close. Unlike `query`, it can write."""
        with self._database.using() as graph:
            return graph.address.driver()

    def py2neo(self) -> Any:
        """A connected `py2neo.Graph` (extra `py2neo`). Unlike `query`, it can write."""
        with self._database.using() as graph:
            return clients.py2neo_graph(graph.address)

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

    @property
    def _settings(self) -> Settings:
        """Read afresh, since a load may store one and a notebook outlives an edit."""
        return read_settings(self._folder.settings)

    @property
    def _console(self) -> Console:
        last = self._scores.latest()
        now = last.as_of if last and last.as_of else datetime.now(UTC)
        return Console(self._database, self._folder.queries, self._settings, now)

    @contextmanager
    def _writing(self, gnn: bool = False) -> Iterator[None]:
        if gnn:
            network.require_extra()
        with as_tipoff_errors(), self._folder.writing():
            yield

    def _load(self, tables: Source, *, replace: bool = False, demo: bool = False) -> Loaded:
        plan = loading.plan_load(self._folder, tables, self._settings, replace)
        loading.load(self._folder, self._database, plan, self._settings, demo)
        return plan.summary

    def _observe(self, as_of: int | None) -> Observations:
        return pipeline.observe(self._folder, self._database.graph, self._settings, as_of)

    def _train(self, seen: Observations, gnn: bool = False, unsupervised: bool = False) -> Model:
        if unsupervised or seen.history.labels.is_empty():
            return self._models.add(training.rank_anomalies(seen, gnn=gnn))
        return self._models.add(training.train(seen, gnn=gnn))

    def _score(self, seen: Observations, model: Model, out: Path | None) -> Scored:
        scored = pipeline.score_and_publish(seen, model, self._database.graph, self._scores)
        if out:
            scored.write(out)
        unlabeled = scored.accounts.filter(~scored.labeled)
        audit.open_cases(self._database.graph, unlabeled, seen.settings)
        rules.open_cases(self._console)
        return scored


def _simulate(users: int, seed: int, fraud_rate: float = 0.02) -> Population:
    log.info(f"Simulating {users:,} users")
    try:
        return simulate(users, seed, fraud_rate)
    except ValueError as error:
        raise InputError(str(error)) from None
