"""The evaluation's plots, for the report and the dashboard."""

from collections.abc import Sequence
from typing import Any

import altair as alt

from tipoff.learning.evaluation.replay_results import CHANCE, Replay
from tipoff.learning.evaluation.results import METRICS, Protocol, Result

# Okabe and Ito's colors, which color-blind readers can tell apart, then two more and a gray.
COLORS = [
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#C9BC00"),
    *("#7B3294", "#8C510A", "#888888"),
]
SHARE = alt.Scale(domain=[0, 1])
PERCENT = alt.Axis(format="%", tickCount=5)
LEGEND = alt.Legend(title=None, orient="bottom", columns=2, labelLimit=220, symbolType="stroke")


def charts(protocol: Protocol) -> dict[str, alt.TopLevelMixin]:
    found: dict[str, alt.TopLevelMixin] = {
        "Fraud caught against false alarms": roc_chart(protocol.methods),
        "Calibration": _calibration(protocol),
        "Each family alone": roc_chart(protocol.alone),
        "Families added one by one": roc_chart(protocol.nested, prefix="+ "),
    }
    if len(protocol.horizons) > 1:
        found["Detection by account age"] = _by_horizon(protocol)
    if protocol.types:
        found["Fraud caught, by type"] = _by_type(protocol)
    if protocol.lifetimes:
        found["How long fraud lasts"] = _lifetimes(protocol)
    return found


def replay_charts(replay: Replay) -> dict[str, alt.TopLevelMixin]:
    """Two panels with one axis of effort, on which a dashed line marks the chosen one."""
    names = [method.name for method in replay.methods]
    colors = [COLORS[-1] if name == CHANCE else COLORS[n] for n, name in enumerate(names)]
    rows = [
        {"name": method.name, **each.model_dump()}
        for method in replay.methods
        for each in method.curve
    ]
    efforts = [each.reviews_per_day for each in replay.methods[0].curve]
    x = alt.X("reviews_per_day:Q", title="Reviews a day", scale=alt.Scale(type="log", nice=False))
    x = x.axis(values=efforts, format=",d")
    color = alt.Color("name:N", scale=alt.Scale(domain=names, range=colors), legend=LEGEND)
    lines = _chart(rows).mark_line(point=True).encode(x, color)
    chosen = _chart([{"reviews_per_day": replay.reviews_per_day}])
    marker = chosen.mark_rule(color=COLORS[-1], strokeDash=[4, 4]).encode(x)
    panels = {"Fraud found": alt.Y("found:Q", title=f"Of {replay.fraud:,} frauds")}
    if replay.money:
        whole = f"Of {replay.money:,.0f} {replay.currency or ''}".strip()
        panels[replay.money_title.capitalize()] = alt.Y("money:Q", title=whole)
    return {title: alt.layer(marker, lines.encode(y)) for title, y in panels.items()}


def _chart(rows: Sequence[dict[str, Any]]) -> alt.Chart:
    return alt.Chart({"values": list(rows)}, width=380, height=260)


def _color(names: Sequence[str]) -> alt.Color:
    return alt.Color("name:N", scale=alt.Scale(domain=names, range=COLORS), legend=LEGEND)


def roc_chart(results: Sequence[Result], prefix: str = "") -> alt.Chart:
    names = [(prefix if n else "") + result.name for n, result in enumerate(results)]
    rows = [
        {"name": name, "fpr": fpr, "tpr": tpr}
        for name, result in zip(names, results, strict=True)
        for fpr, tpr in result.roc
    ]
    # Only the left end is ever used, so it gets most of the room.
    x = alt.X("fpr:Q", title="Normal accounts flagged", scale=alt.Scale(type="sqrt"))
    x = x.axis(format="%", values=[0, 0.01, 0.05, 0.2, 0.5, 1])
    y = alt.Y("tpr:Q", title="Fraud caught", scale=SHARE, axis=PERCENT)
    chart: alt.Chart = _chart(rows).mark_line().encode(x, y, _color(names))
    return chart


def _calibration(protocol: Protocol) -> alt.TopLevelMixin:
    x = alt.X("risk:Q", title="Risk given", scale=SHARE, axis=PERCENT)
    y = alt.Y("fraud_rate:Q", title="Share that was fraud", scale=SHARE, axis=PERCENT)
    size = alt.Size("accounts:Q", title="Accounts", legend=alt.Legend(orient="bottom", tickCount=3))
    ideal = _chart([{"risk": end, "fraud_rate": end} for end in (0, 1)])
    bins = _chart([each.model_dump() for each in protocol.calibration])
    return alt.layer(
        ideal.mark_line(color=COLORS[-1], strokeDash=[4, 4]).encode(x, y),
        bins.mark_circle(color=COLORS[0]).encode(x, y, size.scale(range=[30, 400])),
    )


def _by_horizon(protocol: Protocol) -> alt.TopLevelMixin:
    names = [METRICS["auc"], METRICS["tpr_at_5"]]
    rows = [
        {"name": METRICS[metric], "days": days, **result.metrics[metric].model_dump()}
        for days, result in protocol.horizons.items()
        for metric in ("auc", "tpr_at_5")
    ]
    x = alt.X("days:Q", title="Age in days", axis=alt.Axis(values=list(protocol.horizons)))
    base = _chart(rows).encode(x, _color(names))
    return alt.layer(
        base.mark_line(point=True).encode(alt.Y("value:Q", title=None, scale=SHARE)),
        base.mark_rule().encode(alt.Y("low:Q"), alt.Y2("high:Q")),
    )


def _by_type(protocol: Protocol) -> alt.Chart:
    rows = [
        {"type": f"{t.fraud_type} ({t.accounts:,})", "recall": t.recall} for t in protocol.types
    ]
    x = alt.X(
        "recall:Q", title="Caught within the false-positive budget", scale=SHARE, axis=PERCENT
    )
    chart: alt.Chart = _chart(rows).mark_bar(color=COLORS[0]).encode(x, alt.Y("type:N", title=None))
    return chart


def _lifetimes(protocol: Protocol) -> alt.Chart:
    names = ["Without tipoff", "With flagged accounts stopped"]
    rows = [
        {"name": name, "month": each.month, "accounts": accounts}
        for each in protocol.lifetimes
        for name, accounts in zip(names, (each.before, each.after), strict=True)
    ]
    x = alt.X("month:Q", title="Month of the account's life", axis=alt.Axis(tickMinStep=1))
    y = alt.Y("accounts:Q", title="Fraud accounts still active")
    chart: alt.Chart = _chart(rows).mark_line(point=True).encode(x, y, _color(names))
    return chart
