"""How the last month really went: the new fraud that had been flagged beforehand."""

from datetime import timedelta

import streamlit as st

from dashboard import state
from dashboard.ui import text, words
from tipoff import TipoffError


def show() -> None:
    try:
        month = state.review().last_month()
    except TipoffError:  # the page's Health says what is wrong
        return
    st.subheader("The last 30 days")
    figures: dict[str, str | None] = {}
    for title, early, catch in (
        ("New fraud accounts flagged beforehand", "Flagged early by", month.accounts),
        ("New fraud transfers stopped beforehand", "Stopped early by", month.transfers),
    ):
        if catch and catch.labeled:
            figures[title] = f"{catch.flagged:,} of {catch.labeled:,}"
            if catch.days_early is not None:
                figures[early] = words.duration(timedelta(catch.days_early))
    if figures:
        text.figures(figures)
    text.note(" ".join(month.summary))
