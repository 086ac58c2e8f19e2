"""One evaluation of every detector that the data and its labels allow."""

from datetime import UTC, datetime

import polars as pl

from tipoff.clock import moment
from tipoff.detectors.accounts.evaluation.evaluate import evaluate
from tipoff.detectors.dataset import Dataset
from tipoff.detectors.registry import possible
from tipoff.errors import InputError
from tipoff.learning.evaluation import Evaluation
from tipoff.learning.evaluation.replay import MIN_FRAUD_TO_FIND, MIN_KNOWN_FRAUD, replayed
from tipoff.learning.evaluation.runner import run_trial, section_of

NO_REPLAY = (
    "Daily reviews could not be replayed. That takes events with times, "
    f"{MIN_KNOWN_FRAUD} fraud labels to train on, and {MIN_FRAUD_TO_FIND} more frauds that were "
    "active on the days after those."
)


def evaluate_all(
    dataset: Dataset, own_splits: pl.DataFrame | None, reviews_per_day: int | None, *, gnn: bool
) -> Evaluation:
    """The replays lead the report. Accounts give its protocols, and other detectors a section."""
    replays, sections, warnings = [], [], []
    for detector in possible(dataset):
        candidates = detector.candidates(dataset)
        if candidates and (replay := replayed(candidates, reviews_per_day)):
            replays.append(replay)
        trials = detector.trials(dataset)
        outcomes = [outcome for trial in trials if (outcome := run_trial(trial))]
        if trials and not outcomes:
            warnings.append(f"There are too few labels to evaluate {detector.title}.")
        elif report := detector.report(dataset, outcomes):
            title = detector.title.capitalize()
            sections.append(section_of(detector.name, title, outcomes, report))
    try:
        evaluation = _of_accounts(dataset, own_splits, gnn)
    except InputError as error:
        if own_splits is not None or not (sections or replays):
            raise
        evaluation = Evaluation(
            evaluated_at=datetime.now(UTC),
            as_of=moment(dataset.context.history.now),
            false_positive_budget=dataset.settings.false_positive_budget,
            protocols=[],
            warnings=[str(error).partition("\n")[0]],
        )
    if not replays:
        warnings.insert(0, NO_REPLAY)
    return evaluation.model_copy(
        update={
            "replays": replays,
            "sections": sections,
            "warnings": evaluation.warnings + warnings,
        }
    )


def _of_accounts(dataset: Dataset, own_splits: pl.DataFrame | None, gnn: bool) -> Evaluation:
    families = dataset.context.families
    if not families or (families == ("signup",) and own_splits is None):
        raise InputError(
            "Accounts are not evaluated, as there are no contacts, activity or profiles.\n"
            "Load those, or more labels."
        )
    return evaluate(dataset.context, own_splits, gnn=gnn)
