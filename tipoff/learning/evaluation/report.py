"""The evaluation as one HTML file that needs no network and runs no script."""

from base64 import b64encode
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from tipoff.learning.evaluation.results import METRICS
from tipoff.learning.evaluation.summary import Evaluation
from tipoff.store.atomic_write import atomic_write


def write_report(evaluation: Evaluation, folder: Path) -> None:
    atomic_write(folder / "evaluation.json", evaluation.to_json())
    pages = Environment(
        loader=PackageLoader("tipoff.learning.evaluation", ""),
        autoescape=True,
        undefined=StrictUndefined,
    )
    pages.filters["percent"] = lambda share: "" if share is None else f"{share:.1%}"
    pages.filters["thousands"] = "{:,}".format
    pages.filters["zip"] = zip
    pages.filters["picture"] = _picture
    plots = [
        {title: chart.to_dict() for title, chart in evaluation.charts(number).items()}
        for number in range(len(evaluation.protocols))
    ]
    replay_plots = [
        {title: chart.to_dict() for title, chart in replay.charts().items()}
        for replay in evaluation.replays
    ]
    page = pages.get_template("report.html").render(
        evaluation=evaluation, plots=plots, replay_plots=replay_plots, metrics=METRICS
    )
    atomic_write(folder / "evaluation.html", page)


def _picture(chart: dict[str, Any]) -> str:
    import vl_convert  # slow to import

    return b64encode(vl_convert.vegalite_to_svg(chart).encode()).decode()
