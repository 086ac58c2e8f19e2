"""The version in use, and how well the method did on held-out labels."""

import polars as pl
import streamlit as st

from dashboard import health, session, text, words


def show() -> None:
    overview = session.review().overview()
    if (model := overview.model) is None:
        text.heading("Model")
        text.notice("There is no model yet. Run `tipoff train`.")
        return
    text.heading("Model", f"Version {model.version} in use")
    ranked = words.is_rank(model.score_kind)
    text.figures(
        {
            "Trained": words.minute(model.trained_at),
            "On data up to": words.day(model.as_of),
            "Gives": "Anomaly ranks" if ranked else "Probabilities",
            "Graph network": "Included" if model.gnn else None,
        }
    )
    if overview.simulated:
        text.notice("These accounts are simulated: the figures say nothing of real accuracy.")
    if not ranked:
        rows = [
            (
                words.horizon(h.days),
                f"{h.fraud:,}",
                f"{h.normal:,}",
                f"{h.auc:.3f}" if h.auc else "",
            )
            for h in model.horizons
        ]
        names = ["Judges on", "Fraud examples", "Normal examples", "AUC, out of fold"]
        st.dataframe(pl.DataFrame(rows, names, orient="row"), row_height=30, width=640)
    health.show()
    _evaluation()


def _evaluation() -> None:
    st.subheader("Evaluation")
    if (evaluation := session.workspace().last_evaluation()) is None:
        text.notice("There is none yet. `tipoff evaluate` measures accuracy on held-out labels.")
        return
    text.note(f"Measured {words.minute(evaluation.evaluated_at)}, with 95% intervals.")
    for warning in evaluation.warnings:
        text.notice(warning, "warning")
    st.dataframe(evaluation.headline().rename(words.capital), row_height=30, height="content")
    titles = [protocol.title for protocol in evaluation.protocols]
    chosen = st.selectbox("Split", range(len(titles)), format_func=titles.__getitem__, width=320)
    text.note(evaluation.protocols[chosen].description)
    for n, (title, chart) in enumerate(evaluation.charts(chosen).items()):
        if n % 3 == 0:
            columns = st.columns(3, gap="medium")
        with columns[n % 3]:
            st.subheader(title)
            st.vega_lite_chart(spec=chart.to_dict(validate=False), width="stretch", height=380)


show()
