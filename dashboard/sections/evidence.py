"""The account page's evidence: why the model thinks what it does, and the contacts."""

import math

import polars as pl
import streamlit as st

from dashboard.charts import accounts as account_charts
from dashboard.ui import palette, tables, text, words
from tipoff import Account, Explanation

SERIES_ACROSS = 4
DIRECTIONS = {True: "It added them", False: "They added it"}


def reasons(explanation: Explanation) -> None:
    history = explanation.risk_history
    left, right = st.columns([5, 3], gap="medium") if len(history) > 1 else (st.container(), None)
    with left:
        st.subheader("Why")
        links = {
            value: text.address("account", id=value)
            if kind == "account"
            else text.address("entity", kind=kind, value=value)
            for kind, value in explanation.mentions
        }
        text.sentences(text.linked(reason, links) for reason in explanation.top_reasons)
        shared = [f"{words.kind(k)} {value}" for k, value in explanation.mentions if k != "account"]
        if shared:
            text.note(text.linked(f"Shared with them: {', '.join(shared)}.", links))
    if right:
        with right:
            ranked = words.is_rank(explanation.score_kind)
            account_charts.risk_history(history, explanation.threshold, ranked)
    with st.expander("Everything that moves its risk"):
        account_charts.waterfall(explanation)
        rows = [(r.family, r.sentence, round(r.weight, 2)) for r in explanation.reasons]
        st.dataframe(pl.DataFrame(rows, ["Family", "Fact", "Effect"], orient="row"))


def series(explanation: Explanation) -> None:
    # A series in which neither it nor a typical account does anything shows nothing.
    shown = [s for s in explanation.series if any(n and n >= 0.5 for n in (*s.account, *s.normal))]
    if not shown:
        return
    st.subheader("Its first months, beside typical accounts")
    st.html(
        f'<div class="legend"><span><b style="color: {palette.INK}">─●─</b> This account</span>'
        f'<span><b style="color: {palette.NORMAL}">·····</b> Typical normal</span>'
        f'<span><b style="color: {palette.FRAUD}">╌ ╌</b> Typical fraud</span>'
        "<span>Each figure says whose pattern the account's is more like.</span></div>"
    )
    for n, each in enumerate(shown):
        if n % SERIES_ACROSS == 0:
            columns = st.columns(SERIES_ACROSS, gap="medium")
        with columns[n % SERIES_ACROSS], st.container(gap="xxsmall"):
            st.text(each.title)
            text.note(_ratio(each.log_ratio))
            account_charts.series(each.steps, each.account, each.normal, each.fraud)


def contacts(account: Account) -> None:
    if account.contacts.is_empty():
        return
    st.subheader("Contacts")
    listed = account.contacts
    if account.daily_contacts.is_empty():
        # Without times, a request and its answer cannot be told apart.
        listed = listed.with_columns(outgoing=pl.when(~pl.col("returned")).then("outgoing")).unique(
            maintain_order=True
        )
        text.note("These contacts have no dates, so the riskiest come first.")
    else:
        account_charts.contact_timeline(account.daily_contacts)
    rows = [_contact(row) for row in listed.iter_rows(named=True)]
    tables.with_open_buttons(rows, tables.cases(listed), "contacts", height=8)
    if account.more_contacts:
        text.note(f"Only the first {len(rows):,} are listed.")


def _ratio(log_ratio: float | None) -> str:
    if log_ratio is None:
        return "No pattern to compare"
    times = math.exp(min(abs(log_ratio), 20))
    if times < 1.05:
        return "As likely either way"
    figure = f"{times:,.0f}" if times >= 10 else f"{times:.1f}"
    return f"{figure} times as likely if {'fraud' if log_ratio > 0 else 'normal'}"


def _contact(contact: words.Row) -> dict[str, str | None]:
    state = (
        "Deleted" if contact["deleted"] else "Both ways" if contact["returned"] else "Unanswered"
    )
    return {
        "Account": contact["user_id"],
        "Risk": words.risk(contact),
        "Label": contact["label"],
        "Direction": DIRECTIONS.get(contact["outgoing"]),
        "State": state,
        "Added": words.minute(contact["added_at"]),
        "Deleted": words.minute(contact["deleted_at"]),
    }
