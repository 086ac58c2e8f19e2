"""The panel beside a graph, about the account that was clicked."""

import streamlit as st

from dashboard import session, text, words
from dashboard.drawing import Canvas
from tipoff import Subgraph


def inspect(canvas: Canvas, graph: Subgraph, expandable: bool = False) -> None:
    accounts = {row["user_id"]: row for row in graph.accounts.iter_rows(named=True)}
    if not accounts:
        return
    user_ids = list(accounts)
    # Also a list, for those who do not use a mouse.
    st.session_state["inspected"] = (
        canvas.inspected if canvas.inspected in accounts else user_ids[0]
    )
    user_id = st.selectbox(
        "Click a node, or choose one",
        user_ids,
        key="inspected",
        on_change=lambda: setattr(canvas, "inspected", st.session_state["inspected"]),
    )
    account, hidden = accounts[user_id], graph.hidden.get(user_id)
    text.facts(
        {
            "Status": words.status(account),
            "Risk": words.risk(account),
            "Type": words.plain(account["fraud_type"]),
            "Created": words.day(account["created_at"]),
            "Not shown": words.count(hidden, "neighbor") if hidden else None,
        }
    )
    if account["reason"]:
        text.note(account["reason"])
    with st.container(horizontal=True, gap="xsmall"):
        if expandable:
            st.button(
                "Expand",
                help="Add its ten riskiest neighbors. A double click on a node does the same.",
                disabled=hidden == 0,
                key="expand",
                on_click=canvas.expand,
                args=[user_id],
            )
        if st.button("Center"):
            session.go("neighborhood", id=user_id)
        if st.button("Open account"):
            session.go("account", id=user_id)
