"""How well the method does on labels that it has not seen."""

from tipoff.evaluation.report import write_report
from tipoff.evaluation.results import Evaluation
from tipoff.evaluation.splits import read_splits
from tipoff.evaluation.study import evaluate

__all__ = ["Evaluation", "evaluate", "read_splits", "write_report"]
