"""What all commands share: the workspace, and their common options."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from tipoff import Workspace

# Help that Rich lays out takes half as long again to appear.
app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

WorkspaceOption = Annotated[
    Path | None,
    typer.Option(
        "--workspace",
        metavar="PATH",
        help="The folder that holds the state. Else TIPOFF_WORKSPACE, else ./.tipoff.",
    ),
]
TABLES_HELP = "A folder of tables, or one file. Else the SQL queries in tipoff.toml."
OUT_HELP = "The folder to write results to."
Tables = Annotated[
    Path | None,
    typer.Argument(metavar="DIR", help=TABLES_HELP),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help=OUT_HELP)]
AsOf = Annotated[
    str | None,
    typer.Option(metavar="TIME", help='"Now", such as 2025-06-30. Else the data\'s latest time.'),
]
SkipBadRows = Annotated[
    bool, typer.Option("--skip-bad-rows", help="Set rows that cannot be read aside, in a file.")
]
Gnn = Annotated[bool, typer.Option("--gnn", help="Add a graph neural network (extra `gnn`).")]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"tipoff {version('tipoff')}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    workspace: WorkspaceOption = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find the fraudulent accounts that got past a service's first defenses.

    New here? Run `tipoff demo`.
    """
    context.obj = workspace


@contextmanager
def opened(context: typer.Context, path: Path | None) -> Iterator["Workspace"]:
    from tipoff.cli.console import showing_progress

    with showing_progress(), workspace_at(context, path) as workspace:
        yield workspace


def workspace_at(context: typer.Context, path: Path | None) -> "Workspace":
    """`--workspace` may come before or after the command's name."""
    # Python's collector would go through all the libraries' objects again and again, in vain.
    gc.disable()
    from tipoff import Workspace

    gc.freeze()
    gc.enable()
    return Workspace(path or context.obj)
