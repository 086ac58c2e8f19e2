"""One account: the evidence on the left, the decision on the right."""

from contextlib import suppress

import streamlit as st

from dashboard import deciding, evidence, session, text, words
from tipoff import Account, Explanation, InputError, Review


def show() -> None:
    review, user_id = session.review(), session.chosen_account("Account")
    try:
        account = review.account(user_id)
    except InputError as error:
        session.no_such_account("Account", error)
    session.remember_account(user_id)
    explanation = None
    with suppress(InputError):  # it has no score
        explanation = session.workspace().explain(user_id)

    _header(review, account)
    left, right = st.columns([7, 3], gap="large")
    with right:
        with st.container(border=True):
            st.subheader("Verdict")
            deciding.outcome(user_id)
            deciding.form(user_id, account.summary["revision"])
        _past_verdicts(review, user_id)
        _profile(account)
    with left:
        _figures(account, explanation)
        if explanation:
            evidence.reasons(explanation, review.overview().threshold)
            evidence.series(explanation)
        evidence.contacts(account)


def _header(review: Review, account: Account) -> None:
    summary = account.summary
    with st.container(horizontal=True, vertical_alignment="center"):
        text.heading(account.user_id, words.status(summary), words.plain(summary["fraud_type"]))
        session.link("See its neighborhood", "neighborhood", "hub", id=account.user_id)
        if summary["ring"] is not None:
            session.link(
                "See its ring", "rings", "workspaces", ring=summary["ring"], id=account.user_id
            )
        if st.button("Next case", type="primary", key="next"):
            _next_case(review, account.user_id)


def _next_case(review: Review, current: str) -> None:
    """The first under the queue's filters that this visitor has not passed over."""
    passed = st.session_state.setdefault("passed", set())
    passed.add(current)
    filters = st.session_state.get("queue_filters", {}) | {"search": ""}
    for user_id in review.queue(limit=len(passed) + 1, **filters)["user_id"]:
        if user_id not in passed:
            session.go("account", id=user_id)
    passed.clear()
    session.go("queue")


def _figures(account: Account, explanation: Explanation | None) -> None:
    summary = account.summary
    ranked = words.is_rank(summary["score_kind"])
    figures = {
        "Anomaly rank, not a probability" if ranked else "Risk of fraud": words.risk(summary),
        "Judged on": words.horizon(explanation.horizon_days) if explanation else None,
        "Age": None if summary["age_days"] is None else words.count(summary["age_days"], "day"),
        "Likely type": words.plain(summary["likely_type"]) if summary["flagged"] else None,
    }
    text.figures(figures)
    for source, reason in account.cases.items():
        text.notice(reason if source == "audit" else f"Opened by the rule {source}. {reason}")
    if summary["stub"]:
        text.notice("This id appears only in others' contacts, so it has no score.")
    elif explanation is None:
        text.notice("It has no score: it was loaded after the last scoring, or banned very early.")
    elif explanation.score_kind.startswith("provisional"):
        text.notice("The score is provisional: the account is younger than the first horizon.")


def _past_verdicts(review: Review, user_id: str) -> None:
    verdicts = review.verdicts(user_id)
    if len(verdicts):
        st.subheader("Past verdicts")
    for verdict in verdicts.iter_rows(named=True):
        about = verdict["subject"] != "account" and words.subject(verdict)
        with st.container(gap="xxsmall"):
            with st.container(horizontal=True, vertical_alignment="center"):
                text.name(
                    words.capital(verdict["label"]),
                    words.plain(verdict["fraud_type"]),
                    about or None,
                    words.standing(verdict),
                )
                key = f"undo {verdict['verdict_id']}"
                if verdict["standing"] and st.button("Undo", key=key, type="tertiary"):
                    deciding.undo(user_id, [verdict["verdict_id"]])
            st.text(verdict["reason"])
            text.note(f"{verdict['author']}, {words.minute(verdict['at'])}")


def _profile(account: Account) -> None:
    facts = {"Created": words.minute(account.summary["created_at"])} | {
        words.capital(name.replace("_", " ")): words.value(value)
        for name, value in account.profile.items()
    }
    if any(value is not None for value in facts.values()):
        st.subheader("Profile")
        text.facts(facts)


show()
