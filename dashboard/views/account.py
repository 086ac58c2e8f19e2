"""One account: the evidence on the left, the decision on the right."""

from collections import Counter
from contextlib import suppress

import polars as pl
import streamlit as st

from dashboard import state
from dashboard.casework import cases, forms, timeline
from dashboard.casework.cases import Case
from dashboard.sections import entities, evidence, lists, money
from dashboard.sections import findings as finding_sections
from dashboard.ui import text, words
from tipoff import Account, Explanation, Findings, InputError

SESSION_STATES = {
    None: "without a verdict",
    "fraud": "decided fraud",
    "normal": "decided normal",
    "unsure": "unsure",
}


def show() -> None:
    review, user_id = state.review(), state.chosen_account("Account")
    try:
        account = review.account(user_id)
    except InputError as error:
        state.no_such_account("Account", error)
    state.remember_account(user_id)
    explanation = None
    with suppress(InputError):  # it has no score
        explanation = state.workspace().explain(user_id)

    findings, overview = review.findings(user_id), review.overview()
    flagged_at, scored_at = account.flagged_live_at, overview.scored_at
    live = bool(flagged_at and (explanation is None or not scored_at or flagged_at > scored_at))

    parts = review.parts(user_id)

    _header(account)
    # Two rows, so that on a phone the verdict comes straight after the reasons.
    left, right = st.columns([7, 3], gap="large")
    with right:
        forms.panel(Case(user_id), account.summary["revision"], _other_cases(user_id, findings))
    with left:
        if "accounts" in overview.scored or not findings:
            _figures(account, explanation, live)
        if overview.warning:
            text.notice(overview.warning, "warning")
        _alarms(user_id, findings, parts)
        if live:
            _live_reasons(account)
        elif explanation:
            evidence.reasons(explanation)
        if account.summary["label"] == "fraud":
            entities.closely_tied(user_id)
    left, right = st.columns([7, 3], gap="large")
    with right:
        timeline.show(Case(user_id))
        _profile(account)
    with left:
        money.transfers(user_id)
        entities.used(user_id)
        evidence.contacts(account)
        money.activity(user_id)
        if explanation:
            evidence.series(explanation)
        if findings.change and findings.change.series:
            st.subheader("Recent behavior")
            finding_sections.change(findings)
        finding_sections.signup(findings, parts)
        finding_sections.sessions(findings, parts)


def _other_cases(user_id: str, findings: Findings) -> list[Case]:
    others = [Case(user_id, "signup")] if findings.signup else []
    if findings.change and findings.change.change_id:
        others.append(Case(user_id, "change", findings.change.change_id))
    return others


def _header(account: Account) -> None:
    summary = account.summary
    with st.container(horizontal=True, vertical_alignment="center"):
        text.heading(account.user_id, words.status(summary), words.plain(summary["fraud_type"]))
        state.link("See its neighborhood", "neighborhood", "hub", id=account.user_id)
        if summary["ring"] is not None:
            state.link(
                "See its ring", "rings", "workspaces", ring=summary["ring"], id=account.user_id
            )
        lists.controls("account", account.user_id)
        cases.next_button(Case(account.user_id))


def _alarms(user_id: str, findings: Findings, parts: pl.DataFrame) -> None:
    """A low risk must not hide a case on one of its parts, or the verdict that one has."""
    if (change := findings.change) and change.change_id:
        own = parts.filter(subject="change", subject_id=change.change_id)
        verdict = next(iter(own["verdict"]), None)
        if change.flagged or verdict:
            when = f"about {words.day(change.changed_at)}" if change.changed_at else "lately"
            said = f" {words.verdict(verdict)}." if verdict else ""
            with st.container(horizontal=True, vertical_alignment="center"):
                tone: text.Tone = "info" if verdict == "normal" else "warning"
                text.notice(f"Its behavior became more like fraud {when}.{said}", tone)
                state.link("See the change", "change", "trending_up", id=user_id)
    if len(waiting := parts.filter("has_case", pl.col("verdict").is_null(), subject="transfer")):
        with st.container(horizontal=True, vertical_alignment="center"):
            text.notice(f"Under review: {words.count(len(waiting), 'transfer')}.", "warning")
            state.link("See the transfer", "transfer", "payments", id=waiting["subject_id"][0])
    sessions = findings.sessions
    challenged = sessions.filter("flagged")["session_id"].to_list() if len(sessions) else []
    decided = dict(parts.filter(subject="session").select("subject_id", "verdict").rows())
    if verdicts := dict.fromkeys(challenged) | decided:
        counts = Counter(verdicts.values())
        said = ", ".join(f"{counts[v]:,} {name}" for v, name in SESSION_STATES.items() if counts[v])
        first = next((name for name in verdicts if not verdicts[name]), next(iter(verdicts)))
        with st.container(horizontal=True, vertical_alignment="center"):
            tone = "info" if set(counts) == {"normal"} else "warning"
            text.notice(f"Sessions challenged or decided: {said}.", tone)
            state.link("See the session", "session", "timer", session=first)


def _figures(account: Account, explanation: Explanation | None, live: bool) -> None:
    summary = account.summary
    title = "Rank, not a probability" if words.is_rank(summary["score_kind"]) else "Risk of fraud"
    now = state.review().overview().as_of
    judged_earlier = explanation and explanation.cutoff and now and explanation.cutoff < now
    if judged_earlier and summary["label"] == "fraud" and not words.is_rank(summary["score_kind"]):
        title = "Risk of fraud when labeled"
    if live:
        now = max(filter(None, [now, account.flagged_live_at]))
    figures = {
        title: words.risk(summary),
        "Age": words.age(summary, now),
        "At stake": words.amount(account.at_stake or None, account.currency),
        "Likely type": words.plain(summary["likely_type"]) if summary["flagged"] else None,
    }
    text.figures(figures)
    if summary["idle_since"] and not summary["label"]:
        text.notice(
            f"It is idle: nothing has happened on or near it since "
            f"{words.day(summary['idle_since'])}. So the model does not flag it, whatever its risk."
        )
    for source, reason in account.cases.items():
        text.notice(reason if source == "audit" else f"Opened by the rule {source}. {reason}")
    if live:
        return
    if summary["stub"]:
        text.notice("This id appears only in others' contacts or payments, so it has no score.")
    elif explanation is None:
        text.notice("It has no score. It will have one after the next `tipoff score`.")


def _live_reasons(account: Account) -> None:
    st.subheader("Why")
    text.note(
        f"A live event flagged it at {words.minute(account.flagged_live_at)}. "
        "The page includes what was posted, but for the monthly series."
    )
    if account.reasons:
        text.sentences(account.reasons)


def _profile(account: Account) -> None:
    facts = {"Created": words.minute(account.summary["created_at"])} | {
        words.GIVEN.get(name) or words.capital(name.replace("_", " ")): words.value(value)
        for name, value in account.profile.items()
    }
    if any(value is not None for value in facts.values()):
        st.subheader("Profile")
        text.facts(facts)


show()
