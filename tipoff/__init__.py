"""tipoff finds the fraudulent accounts that got past a service's first defenses.

The names exported here are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tipoff.errors import InputError, TipoffError

if TYPE_CHECKING:
    from tipoff.workspace import Workspace

__all__ = ["InputError", "TipoffError", "Workspace"]


def __getattr__(name: str) -> Any:
    # Imported at first use, so that `tipoff --help` does not wait for Polars and XGBoost.
    if name == "Workspace":
        return import_module("tipoff.workspace").Workspace
    raise AttributeError(f"module 'tipoff' has no attribute {name!r}")
