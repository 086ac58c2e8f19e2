"""Who is next?"""

from typing import Any

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from dashboard import state
from dashboard.casework import forms, handover, recording
from dashboard.casework.cases import open_next
from dashboard.casework.drafts import Draft
from dashboard.sections import entities
from dashboard.ui import tables, text, words
from tipoff import InputError, Review

STATUSES = {
    "open": "Open",
    "snoozed": "Snoozed",
    "unsure": "Unsure",
    "decided": "Decided",
    "any": "Any status",
}
NARROWING = ("search", "opened_by", "likely_type", "max_age_days", "held_by", "reason_code")
SUBJECTS = {
    "account": "accounts",
    "session": "sessions",
    "change": "older",
    "transfer": "decisions",
}
"""Each kind of case, and what must have been scored for it."""
NOT_FOUND = "No account has an id that starts so, or such an e-mail, username, session or entity."
MAX_FOUND = 1_000
AGES = {None: "Any age", 7: "Up to 7 days", 30: "Up to 30 days", 120: "Up to 120 days"}
ORDERS = {"risk": "Riskiest first", "at_stake": "Most money first"}
LOW_THRESHOLDS = (0, 0.005, 0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.15)
THRESHOLDS = (*LOW_THRESHOLDS, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99)


def show() -> None:
    review = state.review()
    overview = review.overview()
    if overview.scored_at is None:
        text.heading("Queue")
        text.notice("No account has been scored yet. Run `tipoff train`, then `tipoff score`.")
        return
    top = st.container(horizontal=True, vertical_alignment="center")
    with top:
        data = overview.as_of and f"Data up to {words.day(overview.as_of)}"
        text.heading(
            "Queue",
            data or None,
            f"Scored {words.minute(overview.scored_at)}",
            "Simulated accounts" if overview.simulated else None,
        )
    if overview.warning:
        text.notice(overview.warning, "warning")
    subjects = [subject for subject, needs in SUBJECTS.items() if needs in overview.scored]
    if "accounts" in overview.scored:
        threshold, sizes = _threshold(review, overview.threshold, overview.ranked, subjects)
    else:
        threshold, sizes = None, _without_accounts(review, subjects, "signups" in overview.scored)
    timed = overview.as_of is not None and "accounts" in overview.scored
    chosen = _filters(subjects, timed, overview.has_amounts)
    filters = {"threshold": threshold, "most_found": MAX_FOUND, **chosen}
    st.session_state["queue_filters"] = filters
    if filters["reason_code"] and not filters["search"]:
        meaning = state.reason_codes()[filters["reason_code"]]
        text.note(f"Cases with the reason code {filters['reason_code']}. {meaning}")
    recording.show_outcome(draft := Draft.of("queue"))

    narrowed = filters["status"] != "open" or any(filters[name] for name in NARROWING)
    most = MAX_FOUND if filters["search"] else tables.reach("queue_page")
    if narrowed:
        total = review.queue_size(**filters | {"most_found": most})
    else:
        total = sizes.get(filters["subject"], 0)
    if filters["search"] and _matching_transfer(review, filters["search"]) and not total:
        return
    if not total:
        text.notice(NOT_FOUND if filters["search"] else "No case matches.")
        if draft.conflicts:
            with top:
                forms.bulk_form(draft)
        return
    if filters["search"]:
        entities.matching(filters["search"])
        _matching_session(review, filters["search"])
    if filters["search"] and total == MAX_FOUND:
        text.note(f"The search stops at {MAX_FOUND:,} accounts. Give more of the id.")
    _cases(review, filters, total, narrowed and total == most, top)


def _cases(
    review: Review, filters: dict[str, Any], total: int, more: bool, actions: DeltaGenerator
) -> None:
    start = tables.offset("queue_page", total, filters)
    cases = review.queue(offset=start, limit=tables.PAGE, **filters)
    # Only flagged accounts have their reasons stored.
    cases = cases.with_columns(cases["reason"].fill_null("View the account for its reasons."))
    draft = Draft.of("queue")
    tables.accounts(cases, "queue", draft, view=(filters, start))
    tables.pager("queue_page", total, start, more=more)
    with actions:
        handover.bulk_form(draft)
        forms.bulk_form(draft)
        state.download("Export", lambda: tables.exported(review.queue(**filters)), "queue.csv")
        pressed = st.button("Review next case", type="primary", key="next")
    if pressed:
        st.session_state["passed"] = set()
        open_next(filters)
        text.notice("Colleagues hold all of these cases.")


def _matching_session(review: Review, search: str) -> None:
    if owner := review.session_owner(search):
        link = {search: text.address("session", session=search)}
        text.sentences([text.linked(f"Session {search} belongs to {owner}", link)])


def _matching_transfer(review: Review, search: str) -> bool:
    try:
        payer = review.transfer(search).decision["source"]
    except InputError:
        return False
    link = {search: text.address("transfer", id=search)}
    text.sentences([text.linked(f"Transfer {search} was made by {payer}", link)])
    return True


def _open_cases(review: Review, subjects: list[str], threshold: float | None) -> dict[str, int]:
    """Rules open cases on accounts even where there is no account model."""
    sizes = {
        subject: review.queue_size(subject=subject, threshold=threshold)
        for subject in dict.fromkeys(["account", *subjects])
    }
    return sizes | {"any": sum(sizes.values())}


def _without_accounts(review: Review, subjects: list[str], signups: bool) -> dict[str, int]:
    sizes = _open_cases(review, subjects, None)
    with st.container(border=True, horizontal=True, vertical_alignment="center", gap="large"):
        st.metric("Open cases", f"{sizes['any']:,}", width="content")
        if signups:
            st.metric("Open clusters", f"{review.clusters()['open'].sum():,}", width="content")
            state.link("Review the sign-up clusters", "signups", "group_add")
        text.note("This data allows no model of whole accounts, so there is no threshold to set.")
    return sizes


def _threshold(
    review: Review, default: float, ranked: bool, subjects: list[str]
) -> tuple[float, dict[str, int]]:
    steps = {words.score(step, ranked): float(step) for step in (*THRESHOLDS, default)}
    with st.container(border=True, key="workload"):
        slider, *figures = st.columns([2.2, 1, 1, 1, 1], gap="medium", vertical_alignment="center")
    threshold = slider.select_slider(
        "Threshold",
        sorted(steps.values()),
        default,
        format_func=lambda value: words.score(value, ranked),
        key="threshold",
        persist_state="session",
        help="Changes your view only. At the scoring's threshold or above, an account must also "
        "pass the threshold for its age. Idle accounts are left out at any threshold.",
    )
    sizes, expected = _open_cases(review, subjects, threshold), review.expect(threshold)
    figures[0].metric(
        "Open cases", f"{sizes['any']:,}", help="Rules' cases and the audit included."
    )
    measured = "Expected, from labeled accounts that the model did not train on."
    figures[1].metric("Fraud caught", words.share(expected.recall), help=measured)
    alarms = words.share(expected.false_positive_rate)
    figures[2].metric("False alarms", alarms, help=f"Normal accounts flagged. {measured}")
    precision = words.share(expected.precision)
    figures[3].metric("Flags that are fraud", precision, help=measured)
    if ranked:
        text.note("These scores only put the accounts in order. They are not probabilities.")
    if len(subjects) > 1:
        each = ", ".join(words.count(sizes[subject], subject) for subject in subjects)
        text.note(f"Open: {each}. The threshold, and what to expect of it, are for accounts only.")
    return threshold, sizes


def _filters(subjects: list[str], timed: bool, has_amounts: bool) -> dict[str, Any]:
    choices = state.choices()
    kinds = {"any": "All cases"} | {subject: f"{subject.capitalize()}s" for subject in subjects}
    sources = {None: "Any source"} | {n: words.source(n) for n in choices["opened_by"]}
    types = {None: "Any type"} | {name: words.plain(name) for name in choices["fraud_type"]}
    codes = {None: "Any reason"} | {code: words.code(code) for code in state.reason_codes()}
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall", key="filters"):
        search = st.text_input(
            "Search",
            key="search",
            placeholder="Id, e-mail, card, device, session",
            icon=":material/search:",
            width=270,
            persist_state="session",
            label_visibility="collapsed",
        ).strip()
        return {
            "search": search,
            "subject": _choice("Case", kinds, bool(search)) if len(subjects) > 1 else "any",
            "status": _choice("Status", STATUSES, bool(search)),
            "opened_by": _choice("Opened by", sources, bool(search)),
            "likely_type": _choice("Type", types, bool(search)) if len(types) > 1 else None,
            "reason_code": _choice("Reason", codes, bool(search)) if len(codes) > 1 else None,
            "max_age_days": _choice("Age", AGES, bool(search)) if timed else None,
            "order": _choice("Order", ORDERS, False) if has_amounts else "risk",
            "held_by": state.author() if _only_mine(bool(search)) else None,
        }


def _only_mine(disabled: bool) -> bool:
    if not (state.is_shared() and state.may("decide")):
        return False
    about = "The cases that you have claimed, or that were assigned to you."
    return st.toggle("Mine", key="mine", help=about, disabled=disabled, persist_state="session")


def _choice(label: str, options: dict[Any, Any], disabled: bool) -> Any:
    return st.selectbox(
        label,
        list(options),
        format_func=options.__getitem__,
        key=label.lower(),
        placeholder=options.get(None),
        disabled=disabled,
        label_visibility="collapsed",
        persist_state="session",
    )


show()
