"""The state of a workspace's model and scores."""

from dataclasses import dataclass
from datetime import datetime

from tipoff.detectors.model_info import ModelInfo
from tipoff.detectors.model_store import ModelStore
from tipoff.detectors.score_store import ScoreStore
from tipoff.errors import InputError
from tipoff.review.score_tables import ScoreTables

DETECTORS = ("signups", "sessions", "older", "decisions")


@dataclass(frozen=True)
class Overview:
    empty: bool
    simulated: bool
    half_written: bool
    """Whether a scoring is under way or was cut short, so that the graph mixes two."""
    model: ModelInfo | None
    """The version in use, which may be newer than the scores."""
    scored_at: datetime | None = None
    as_of: datetime | None = None
    threshold: float = 1.0
    ranked: bool = False
    """Whether the scores are ranks, and not probabilities."""
    scored: tuple[str, ...] = ()
    """What the last scoring judged: any of accounts, signups, sessions, older and decisions."""
    warning: str | None = None
    """Set if the model that gave the scores is no better than chance."""
    has_amounts: bool = False
    """Whether cases have money at stake."""


def read_overview(models: ModelStore, scores: ScoreStore, empty: bool, simulated: bool) -> Overview:
    try:
        model = models.info(models.version_in_use())
    except InputError:
        model = None
    if (last := scores.latest()) is None:
        return Overview(empty, simulated, scores.unfinished, model)
    scorer = models.info(last.model_version)
    detected = [name for name in DETECTORS if scores.table(last, name) is not None]
    return Overview(
        empty,
        simulated,
        scores.unfinished,
        model,
        last.scored_at,
        last.as_of,
        last.threshold.risk,
        scorer.score_kind == "rank",
        ("accounts", *detected) if scorer.horizons else tuple(detected),
        scorer.warning,
        bool(ScoreTables(scores).rates) if scorer.horizons else "decisions" in detected,
    )
