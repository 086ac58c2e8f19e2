"""What reviews would find, the version in use, and how well the method did on held-out labels."""

from collections.abc import Mapping
from typing import Any

import polars as pl
import streamlit as st

from dashboard import state
from dashboard.sections import health, last_month
from dashboard.ui import text, words

TITLES = {"signups": "Sign-ups", "older": "Older accounts"}
PLOT_HEIGHT = 260
GIVES = {"probability": "Probabilities", "rank": "Ranks"}
COLUMNS = ["Judges", "Gives", "Fraud examples", "Normal examples", "AUC, out of fold"]


def show() -> None:
    overview = state.review().overview()
    if (model := overview.model) is None:
        text.heading("Model")
        text.notice("There is no model yet. Run `tipoff train`.")
        return
    text.heading("Model", f"Version {model.version} in use")
    if overview.simulated:
        text.notice("These accounts are simulated: the figures say nothing of real accuracy.")
    if model.warning:
        text.notice(model.warning, "warning")
    _replays()
    last_month.show()
    st.subheader("The version in use")
    text.figures(
        {
            "Trained": words.minute(model.trained_at),
            "On data up to": words.day(model.as_of),
            "Graph network": "Included" if model.gnn else None,
        }
    )
    whole = [model.accounts] if model.accounts else []
    rows = [_row("Accounts of any age", a.score_kind, a.fraud, a.normal, a.auc) for a in whole]
    rows += [
        _row(
            f"Accounts, {words.horizon(h.days).lower()}", model.score_kind, h.fraud, h.normal, h.auc
        )
        for h in model.horizons
    ] + [
        _row(
            TITLES.get(name, name.capitalize()), each.score_kind, each.fraud, each.normal, each.auc
        )
        for name, each in model.detectors.items()
    ]
    table = pl.DataFrame(rows, dict.fromkeys(COLUMNS, pl.String), orient="row")
    st.dataframe(table, row_height=30, width=820, placeholder="")
    if not model.horizons:
        text.note("This data allows no model of whole accounts.")
    health.show()
    _evaluation()


def _replays() -> None:
    if (evaluation := state.workspace().last_evaluation()) is None:
        text.notice("`tipoff evaluate` replays your data, and shows here what reviews would find.")
        return
    for replay in evaluation.replays:
        st.subheader(replay.title)
        text.notice(replay.sentence)
        _table(replay.table().fill_null(""))
        text.note(" ".join([replay.comparison, replay.description, *replay.notes]))
        _charts({title: chart.to_dict(validate=False) for title, chart in replay.charts().items()})


def _row(name: str, kind: str, fraud: int, normal: int, auc: float | None) -> list[str | None]:
    return [name, GIVES[kind], f"{fraud:,}", f"{normal:,}", None if auc is None else f"{auc:.3f}"]


def _evaluation() -> None:
    if (evaluation := state.workspace().last_evaluation()) is None:
        return
    st.subheader("Evaluation")
    text.note(f"Measured {words.minute(evaluation.evaluated_at)}, with 95% intervals.")
    for warning in evaluation.warnings:
        text.notice(warning, "warning")
    sections = {section.title: section for section in evaluation.sections}
    parts = ["Accounts", *sections] if evaluation.protocols else list(sections)
    part = next(iter(parts), None)
    if len(parts) > 1:
        part = st.segmented_control(
            "Of", parts, default=part, required=True, key="part", label_visibility="collapsed"
        )
    if section := sections.get(part or ""):
        for note in section.notes:
            text.note(note)
        _table(section.headline.to_frame())
        _charts(section.charts)
        for title, table in section.tables.items():
            st.subheader(title)
            _table(table.to_frame())
    elif evaluation.protocols:
        _table(evaluation.headline())
        titles = [protocol.title for protocol in evaluation.protocols]
        split = st.selectbox("Split", range(len(titles)), format_func=titles.__getitem__, width=320)
        text.note(evaluation.protocols[split].description)
        charts = evaluation.charts(split).items()
        _charts({title: chart.to_dict(validate=False) for title, chart in charts})


def _table(rows: pl.DataFrame) -> None:
    st.dataframe(rows.rename(words.capital), row_height=30, height="content")


def _charts(specs: Mapping[str, dict[str, Any]]) -> None:
    for n, (title, spec) in enumerate(specs.items()):
        if n % 2 == 0:
            columns = st.columns(2, gap="large")
        with columns[n % 2]:
            st.subheader(title)
            # The height is the plot's own, so that a long legend does not squeeze it.
            fitted = {"autosize": {"type": "fit-x", "contains": "padding"}, "height": PLOT_HEIGHT}
            st.vega_lite_chart(spec=_with_narrow_legends(spec) | fitted, width="stretch")


def _with_narrow_legends(part: Any) -> Any:
    """The report's legends have two columns, which a phone has no room for."""
    if isinstance(part, list):
        return [_with_narrow_legends(each) for each in part]
    if not isinstance(part, dict):
        return part
    if isinstance(part.get("legend"), dict) and "columns" in part["legend"]:
        return part | {"legend": part["legend"] | {"columns": 1, "labelLimit": 300}}
    return {name: _with_narrow_legends(each) for name, each in part.items()}


show()
