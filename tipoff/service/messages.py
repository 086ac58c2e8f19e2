"""What is posted and what is answered. These names are public."""

import json
import math
import re
from datetime import datetime
from typing import Annotated, Any, Literal, Self

import polars as pl
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    model_validator,
)

from tipoff.inputs.tables import TABLES
from tipoff.inputs.values.secrets import holds_secrets

ACTIONS_A_POST = 1_000
EVENTS_A_POST = 1_000
TEXT_BYTES = 1_000
CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def _as_text(value: Any) -> Any:
    """As in an export: 7 is "7", spaces around it do not count, and nothing left is a gap."""
    value = str(value) if type(value) is int else value
    return value.strip() or None if isinstance(value, str) else value


def _plain(text: str | None) -> str | None:
    if text and CONTROL.search(text):
        raise ValueError("It holds a control character")
    return text


def _short(text: str | None) -> str | None:
    if text and len(text.encode()) > TEXT_BYTES:
        raise ValueError(f"It is longer than {TEXT_BYTES:,} bytes")
    return text


def _as_cell(value: Any) -> Any:
    """A number or a truth value is read from its text, as in a file."""
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("Give a finite number")
    return json.dumps(value) if isinstance(value, bool | float) else _as_text(value)


def _no_password(fields: Any) -> Any:
    names = fields.keys() if isinstance(fields, dict) else ()
    if any(
        "passw" in name.lower() and holds_secrets(_sample(name, fields[name])) for name in names
    ):
        raise ValueError("Never send a password or its hash. Give password_commonality only")
    return fields


def _sample(name: str, value: Any) -> pl.Series:
    return pl.Series(
        ascii(name)[1:-1], [None if value is None else ascii(value).strip("'")], pl.String
    )


def _rows_of(table: str, *without: str) -> WithJsonSchema:
    columns = [column for column in TABLES[table] if column.name not in without]
    required = [c.name for c in columns if (c.required and not c.unless) or c.name == "time"]
    if table == "transfer_labels":  # without a label, it is fraud
        required.remove("label")
    row = {
        "type": "object",
        "description": f"A row of the table `{table}`, which may have its export's other columns.",
        "properties": {column.name: {"type": ["string", "number", "null"]} for column in columns},
        "required": required,
    }
    return WithJsonSchema({"type": "array", "items": row})


# The length is a constraint of pydantic's own, with which it also refuses broken Unicode.
_Filled = Annotated[str, Field(min_length=1)]
Name = Annotated[_Filled, BeforeValidator(_as_text), AfterValidator(_plain), AfterValidator(_short)]
Cell = Annotated[
    _Filled | None,
    BeforeValidator(_as_cell),
    AfterValidator(_short),
    WithJsonSchema({"type": ["string", "number", "null"]}),
]
Row = Annotated[dict[_Filled, Cell], BeforeValidator(_no_password)]
ScoreKind = Annotated[str, Field(description="`probability`, or `rank` if it only orders.")]


class Posted(BaseModel):
    model_config = ConfigDict(extra="forbid")


class SessionPost(Posted):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "session_id": "s-1001",
                    "user_id": "ann",
                    "actions": [
                        {"time": "2025-03-04T17:20:00Z", "action": "to_feed_page"},
                        {"time": "2025-03-04T17:20:09Z", "action": "like", "target": "bob"},
                    ],
                }
            ]
        }
    )

    session_id: Name
    user_id: Name
    actions: Annotated[list[Row], _rows_of("actions", "session_id", "user_id")] = Field(
        [], max_length=ACTIONS_A_POST, description="The new ones, or all so far, in any order."
    )
    ended: bool = Field(False, description="Frees its place among the open sessions.")


class SignupPost(BaseModel):
    """A row of the table `users`, with any of the profile columns that its export has."""

    model_config = ConfigDict(
        extra="allow",
        json_schema_extra={
            "examples": [
                {"user_id": "ann", "email": "ann@example.com", "username": "ann", "ip": "192.0.2.7"}
            ]
        },
    )

    __pydantic_extra__: dict[str, Cell]

    user_id: Name
    created_at: Cell = Field(None, description="Now, if absent.")
    email: Cell = None
    username: Cell = None
    ip: Cell = None
    password_commonality: Cell = Field(None, description="Never the password.")

    _refuse_passwords = model_validator(mode="before")(_no_password)


class EventsPost(Posted):
    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "activity": [
                        {"user_id": "ann", "time": "2025-03-04T17:20:00Z", "activity": "chat"}
                    ],
                    "contacts": [
                        {"source": "ann", "target": "bob", "time": "2025-03-04T17:20:09Z"}
                    ],
                }
            ]
        }
    )

    activity: Annotated[list[Row], _rows_of("activity")] = []
    contacts: Annotated[list[Row], _rows_of("contacts")] = []
    transfers: Annotated[list[Row], _rows_of("transfers")] = []
    links: Annotated[list[Row], _rows_of("links")] = []
    transfer_labels: Annotated[list[Row], _rows_of("transfer_labels")] = []

    @model_validator(mode="after")
    def _not_too_many(self) -> Self:
        if not 0 < sum(len(events) for _, events in self) <= EVENTS_A_POST:
            raise ValueError(
                f"Give 1 to {EVENTS_A_POST:,} events in activity, contacts, transfers, links and "
                "transfer_labels"
            )
        return self


class LiveRisk(BaseModel):
    user_id: str = Field(description="As it was posted.")
    time: datetime = Field(description="The moment that was scored.")
    risk: float | None = Field(
        description="As from `score --at`. Null for a stub.", examples=[0.91]
    )
    score_kind: str | None = Field(examples=["probability"])
    flagged: bool
    reasons: list[str] = Field(description="Empty unless it is flagged.")
    reason_codes: list[str] = Field(description="One for each reason.")


class TransferDecision(BaseModel):
    event_id: str = Field(description="As it is stored. One is made for a transfer that has none.")
    risk: float | None = Field(description="Null until there are labels.", examples=[0.31])
    decision: Literal["allow", "review", "block"]
    rule: str | None = Field(description="The list or the rule that decided. Null for the model.")
    reasons: list[str] = Field(description="Empty if the model allowed it.")
    reason_codes: list[str] = Field(description="One for each reason.")


class EventsRisk(BaseModel):
    transfers: list[TransferDecision] = Field(description="Each posted transfer, in their order.")
    accounts: list[LiveRisk] = Field(description="Each account that the events name, once.")
    new_events: int = Field(description="How many of the events were not known yet.", examples=[2])
    model_version: int


class SessionRisk(BaseModel):
    risk: float = Field(description="From all of the session's actions so far.", examples=[0.97])
    score_kind: ScoreKind
    decision: Literal["allow", "challenge"] = Field(
        description="`challenge` if the risk passed the threshold at any minute."
    )
    minute: int = Field(description="That of the latest action, from 1.", examples=[4])
    challenge_at_minute: int | None = Field(examples=[2])
    likelier: str | None = Field(description="`acquaintance` or `stranger`, if the model can tell.")
    reasons: list[str] = Field(description="Empty unless it is challenged.")
    reason_codes: list[str] = Field(description="A stable code for each reason.")
    actions: int = Field(description="How many the session has now.", examples=[31])
    new_actions: int = Field(description="How many of them this post added.", examples=[2])
    model_version: int


class SignupRisk(BaseModel):
    risk_at_signup: float = Field(description="From earlier sign-ups only.", examples=[0.02])
    score_kind: ScoreKind
    reasons: list[str]
    reason_codes: list[str] = Field(description="A stable code for each reason.")
    new: bool = Field(description="If false, the user was known, and the first sign-up stands.")
    model_version: int


class AccountRisk(BaseModel):
    risk: float | None = Field(None, description="As in accounts.csv.", examples=[0.91])
    flagged: bool | None = None
    score_kind: str | None = Field(None, examples=["probability"])
    horizon_days: int | None = Field(None, examples=[30])
    likely_type: str | None = None
    reasons: list[str] = Field([], description="Unless it is flagged, they need `explain`.")
    reason_codes: list[str] = []
    changed_at: datetime | None = Field(None, description="When its behavior changed, if it did.")
    current_reasons: list[str] = []
    current_reason_codes: list[str] = []
    signup_risk: float | None = Field(None, description="From the completed day of its sign-up.")
    risk_at_signup: float | None = None
    signup_reasons: list[str] = []
    signup_reason_codes: list[str] = []
    flagged_live_at: datetime | None = Field(
        None, description="If a live event flagged it since. The risk and reasons are then its."
    )
    idle_since: datetime | None = Field(
        None, description="If it is not flagged because nothing has happened on or near it since."
    )
    scored_at: datetime
    model_version: int


class Health(BaseModel):
    status: Literal["ok", "degraded"]
    problems: list[str] = Field(description="Why it is degraded. The log says more.")
    model_version: int | None
    detectors: list[str] = Field(examples=[["accounts", "sessions", "signups"]])
    loaded_at: datetime


class Refusal(BaseModel):
    code: str = Field(description="For programs.", examples=["other_user"])
    message: str = Field(description="The cause and the next step.")
