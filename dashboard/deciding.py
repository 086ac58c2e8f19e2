"""Recording verdicts, on one account or many, and taking them back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl
import streamlit as st

from dashboard import session, text, words
from tipoff import InputError

LABELS = ("fraud", "normal", "unsure")
NAMED_CONFLICTS = 3


@dataclass(frozen=True)
class Outcome:
    """What the visitor's last verdict did, kept until they leave the place where they gave it."""

    place: str
    message: str
    verdict_ids: list[str]
    warning: str | None = None


def form(user_id: str, revision: int) -> None:
    seen = _last_shown(user_id, {user_id: revision})
    with st.form(f"verdict {user_id}", border=False, enter_to_submit=False):
        fields = _fields(user_id)
        with st.container(horizontal=True):
            pressed = [
                label
                for label in LABELS
                if st.form_submit_button(label.capitalize(), key=label, width="stretch")
            ]
    if pressed:
        _record(user_id, seen, pressed[0], fields)
    elif seen[user_id] != revision:
        text.notice(f"This case changed meanwhile. {_latest(user_id)}", "warning")


def bulk_form(accounts: pl.DataFrame, place: str) -> None:
    """The button that records says how many accounts it covers."""
    if accounts.is_empty():
        st.button("Decide ticked", disabled=True)
        return
    seen = _last_shown(place, dict(accounts.select("user_id", "revision").iter_rows()))
    many = words.count(len(accounts), "account")
    panel = st.popover(f"Decide {len(accounts):,} ticked")
    with panel, st.form(f"bulk {place}", enter_to_submit=False, border=False, width=420):
        st.subheader(f"One verdict on {many}")
        if labeled := len(accounts) - accounts["label"].null_count():
            text.note(f"Already labeled: {labeled:,}. This verdict will take the label's place.")
        label = st.radio("Verdict", LABELS, None, str.capitalize, key="bulk_label", horizontal=True)
        fields = _fields(place)
        pressed = st.form_submit_button(f"Record for {many}", type="primary", key="bulk")
        if pressed and label:
            _record(place, seen, label, fields)
        elif pressed:
            text.notice("Choose fraud, normal or unsure.", "warning")


def outcome(place: str) -> None:
    last: Outcome | None = st.session_state.get("outcome")
    if last is None or last.place != place:
        st.session_state.pop("outcome", None)
        return
    if last.warning:
        text.notice(last.warning, "warning")
    if last.message:
        with st.container(horizontal=True, vertical_alignment="center"):
            text.notice(last.message, "success")
            if last.verdict_ids and st.button("Undo", icon=":material/undo:", key="undo"):
                undo(place, last.verdict_ids)


def undo(place: str, verdict_ids: list[str]) -> None:
    undone = session.review().undo(verdict_ids, author=session.author())
    message = f"Undid {words.count(undone, 'verdict')}." if undone else "It was undone already."
    _finish(Outcome(place, message, []))


def _fields(place: str) -> dict[str, Any]:
    reason = st.text_input("Reason", key=f"reason {place}", placeholder="What did you see?")
    left, right = st.columns(2)
    fraud_type = left.selectbox(
        "Type, if fraud",
        session.review().choices()["fraud_type"],
        index=None,
        key=f"type {place}",
        placeholder="Choose or add",
        accept_new_options=True,
    )
    subject = right.selectbox(
        "About",
        list(words.SUBJECTS),
        format_func=words.SUBJECTS.__getitem__,
        key=f"subject {place}",
        help="Only a verdict on the account closes its case and becomes its label.",
    )
    part = st.text_input(
        "Session or change",
        key=f"part {place}",
        placeholder="If about a session or a change: its id",
        label_visibility="collapsed",
    )
    return {"reason": reason, "fraud_type": fraud_type, "subject": subject, "subject_id": part}


def _last_shown(place: str, revisions: dict[str, int]) -> dict[str, int]:
    """The revisions that the visitor had on screen, which may be older than the graph's."""
    where, earlier = st.session_state.get("shown", (None, {}))
    st.session_state["shown"] = (place, revisions)
    known = earlier if where == place else {}
    return {user_id: known.get(user_id, revision) for user_id, revision in revisions.items()}


def _record(place: str, seen: Mapping[str, int], label: str, fields: dict[str, Any]) -> None:
    if label != "fraud":
        fields["fraud_type"] = None
    try:
        decided = session.review().decide(
            list(seen), label, author=session.author(), revisions=seen, **fields
        )
    except InputError as error:
        text.notice(str(error), "warning")
        return
    ids = list(decided.recorded.values())
    message = f"Recorded {label} for {words.count(len(ids), 'account')}." if ids else ""
    _finish(Outcome(place, message, ids, _conflicts(decided.conflicts)))


def _finish(result: Outcome) -> None:
    st.session_state["outcome"] = result
    st.session_state.pop("shown", None)
    st.rerun()


def _conflicts(user_ids: list[str]) -> str | None:
    if not user_ids:
        return None
    details = " ".join(_latest(user_id) for user_id in user_ids[:NAMED_CONFLICTS])
    return (
        f"Not recorded for {words.count(len(user_ids), 'account')} that someone decided "
        f"meanwhile. {details} To overrule that, give your verdict again."
    )


def _latest(user_id: str) -> str:
    for last in session.review().verdicts(user_id, limit=1).iter_rows(named=True):
        undone = f" {last['undone_by']} undid that." if last["undone_by"] else ""
        return (
            f"{last['author']} marked {user_id} {last['label']} at {words.minute(last['at'])}: "
            f'"{last["reason"]}"{undone}'
        )
    return ""
