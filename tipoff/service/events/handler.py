"""Answering posts of events: they are stored together, scored together, and answered one by one."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import polars as pl

from tipoff.clock import ALWAYS, micros, moment
from tipoff.detectors.accounts.model.account_model import AccountModel
from tipoff.inputs.tables import TABLES
from tipoff.jobs.jobs import Jobs
from tipoff.service.admission import AdmittedEvents
from tipoff.service.events.accounts import LiveAccounts, Risk
from tipoff.service.events.batching import Batcher
from tipoff.service.events.limits import Vocabulary
from tipoff.service.handlers import Handlers
from tipoff.service.messages import EventsPost, EventsRisk, LiveRisk, TransferDecision
from tipoff.service.refusals import RefusalError
from tipoff.store.inbox import Flag, Inbox
from tipoff.store.inbox.decisions import Decision
from tipoff.store.inbox.deduplication import LoggedEvents, OtherOwnerError, add_events
from tipoff.store.logs import Logs

log = logging.getLogger(__name__)

FEW_USERS, FEW_TRANSFERS = 10_000, 50_000
"""With no more than these, reading the workspace again is quick enough to wait for."""
NO_MODEL = (
    "No model here can score live events. The post was kept. Load data with times and run "
    "`tipoff train`."
)


@dataclass
class Request:
    post: EventsPost
    answer: Future[EventsRisk] = field(default_factory=Future)
    accounts: dict[str, tuple[str, int]] = field(default_factory=dict)
    new_events: int = 0
    transfers: pl.DataFrame | None = None
    decisions: list[Decision] = field(default_factory=list)


class EventHandler:
    def __init__(
        self, jobs: Jobs, handlers: Handlers, inbox: Inbox, refresh: Callable[[], None]
    ) -> None:
        """`refresh` is the service's, which decides when the workspace is read again."""
        self._jobs, self._handlers, self._refresh = jobs, handlers, refresh
        self._inbox = inbox
        self.live: LiveAccounts | None = None
        self._now = ALWAYS
        self._has_corrections = False
        """Whether a post has corrected an event since the last reading began."""
        self._logged: tuple[LoggedEvents, Vocabulary] | None = None
        self._posts = Batcher("tipoff-events", self._handle)

    def submit(self, post: EventsPost) -> Future[EventsRisk]:
        request = Request(post)
        request.answer.set_running_or_notify_cancel()
        self._posts.put(request)
        return request.answer

    def close(self) -> None:
        self._posts.close()

    @property
    def is_outdated(self) -> bool:
        """Whether risks would not be exact until `read_workspace` is called again."""
        return self._logged is None or bool(self.live and self.live.is_outdated(self._now))

    @property
    def is_quick_to_read(self) -> bool:
        live = self.live
        return live is None or (live.size <= FEW_USERS and live.transfers.size <= FEW_TRANSFERS)

    def read_workspace(self) -> None:
        logs, self._has_corrections = Logs(self._jobs.folder.logs), False
        with ThreadPoolExecutor(1) as aside:
            if self._jobs.models.in_use():  # Neo4j starts meanwhile, and fails again if it must
                aside.submit(lambda: self._jobs.database.graph)
            self._logged = LoggedEvents(logs), Vocabulary(logs)
        self.live = self._read()

    def _read(self) -> LiveAccounts | None:
        jobs, settings = self._jobs, self._handlers.state.settings
        version = jobs.models.in_use()
        model = jobs.models.model(version, "accounts") if version else None
        has_all_data = not jobs.folder.extract.exists()
        if not (version and isinstance(model, AccountModel) and model.info.as_of and has_all_data):
            return None
        log.info("Reading the accounts' history, for live events")
        live = LiveAccounts(jobs, settings, model, version, self._now)
        with Inbox.open(jobs.folder) as inbox:
            for _ in range(2):  # what came during the reading, and then what came during that
                live.catch_up(inbox)
        return live

    def _handle(self, requests: list[Request]) -> None:
        with _failing_together(requests):
            live, stored = self.live, self._store(requests)  # kept even if they cannot be scored
            if live is None:
                raise RefusalError("no_model", NO_MODEL)
            live.is_behind |= self._has_corrections
            live.catch_up(self._inbox)
            self._answer(stored, self._up_to_date(live, stored))

    def _store(self, requests: list[Request]) -> list[Request]:
        """In one transaction. Returns those that were not refused."""
        stored = []
        with self._handlers.storing(self._inbox) as admission:
            for request in requests:
                try:
                    with self._inbox.attempt():
                        self._add(request, admission.events(request.post))
                    stored.append(request)
                except RefusalError as refusal:
                    request.answer.set_exception(refusal)
        return stored

    def _add(self, request: Request, admitted: AdmittedEvents) -> None:
        if self._logged is None:
            raise RefusalError("cannot_store", "The logs cannot be read. Send the post again.")
        logged, vocabulary = self._logged
        vocabulary.require_room(admitted.tables, self._inbox)
        request.accounts, request.transfers = admitted.accounts, admitted.tables.get("transfers")
        for table, rows in admitted.tables.items():
            if table == "transfer_labels":
                request.new_events += self._inbox.add_transfer_labels(rows)
                continue
            try:
                added = add_events(self._inbox, table, rows, logged)
            except OtherOwnerError:
                raise RefusalError(
                    "other_user",
                    f"{table}: An event_id here is that of another user's event. "
                    "Give each event an id of its own.",
                ) from None
            request.new_events += added.new if table in TABLES else 0
            if added.has_corrections and (self._reads_status or not added.only_settles):
                self._has_corrections = True

    @property
    def _reads_status(self) -> bool:
        """tipoff's own features tell only a failure from the rest. The user's may tell more."""
        custom = self._handlers.state.settings.features.values()
        return any("status" in (f.by, f.of, *f.condition.meta.root_names()) for f in custom)

    def _up_to_date(self, live: LiveAccounts, requests: list[Request]) -> LiveAccounts:
        self._now = max([self._now, *(at for each in requests for _, at in each.accounts.values())])
        if self.is_outdated and self.is_quick_to_read:
            self._refresh()
        return self.live or live

    def _answer(self, requests: list[Request], live: LiveAccounts) -> None:
        self._decide(requests, live)
        moments: dict[str, int] = {}
        for request in requests:
            for user, (_, latest) in request.accounts.items():
                moments[user] = live.moment(user, max(latest, moments.get(user, latest)))
        risks, kind = live.risks(moments), live.model.info.score_kind
        fields = {user: _fields(risks.get(user), kind) for user in moments}
        if flagged := [user for user, risk in risks.items() if risk.flagged]:
            self._keep_flags({user: fields[user] for user in flagged}, moments, live.version)
        for request in requests:
            accounts = [
                fields[user] | {"user_id": name, "time": moment(moments[user])}
                for user, (name, _) in request.accounts.items()
            ]
            answer = EventsRisk(
                transfers=[TransferDecision(**each._asdict()) for each in request.decisions],
                accounts=list(map(LiveRisk.model_validate, accounts)),
                new_events=request.new_events,
                model_version=live.version,
            )
            with suppress(InvalidStateError):
                request.answer.set_result(answer)

    def _decide(self, requests: list[Request], live: LiveAccounts) -> None:
        paying = [(each, each.transfers) for each in requests if each.transfers is not None]
        if not paying:
            return
        answers, new = live.transfers.decide([rows for _, rows in paying], self._inbox)
        if new:
            with self._handlers.storing(self._inbox) as admission:
                self._inbox.decisions.add(
                    each
                    for each in new
                    if not any(
                        map(admission.is_forgotten, filter(None, (each.source, each.target)))
                    )
                )
        for (request, _), decisions in zip(paying, answers, strict=True):
            request.decisions = decisions

    def _keep_flags(
        self, flagged: dict[str, dict[str, Any]], moments: dict[str, int], version: int
    ) -> None:
        now = micros(datetime.now(UTC))
        flags = (
            Flag(
                user,
                "",
                moments[user],
                now,
                own["risk"],
                own["score_kind"],
                version,
                own["reasons"],
                own["reason_codes"],
            )
            for user, own in flagged.items()
        )
        with self._handlers.storing(self._inbox) as admission:
            self._inbox.flags.add(
                flag for flag in flags if not admission.is_forgotten(flag.user_id)
            )


def _fields(risk: Risk | None, score_kind: str) -> dict[str, Any]:
    """Those of a `LiveRisk`. A stub has no risk."""
    facts = risk.facts if risk else []
    return {
        "risk": risk.risk if risk else None,
        "score_kind": score_kind if risk else None,
        "flagged": bool(risk and risk.flagged),
        "reasons": [fact.sentence for fact in facts],
        "reason_codes": [fact.code for fact in facts],
    }


@contextmanager
def _failing_together(requests: list[Request]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        for request in requests:
            with suppress(InvalidStateError):  # it has its answer already
                request.answer.set_exception(error)
