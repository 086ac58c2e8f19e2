"""The commands for the embedded server."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from tipoff.cli.app import WorkspaceOption, opened

if TYPE_CHECKING:
    from tipoff.store.database import DatabaseInfo

commands = typer.Typer(
    no_args_is_help=True, help="Control the embedded Neo4j; back up and restore."
)


@commands.command()
def start(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """Start the server and keep it up, so that commands need not wait for it."""
    with opened(context, workspace) as tipoff:
        server = tipoff.db_start()
    print(f"Neo4j is running at {server.uri}, until `tipoff db stop`.")
    print("`tipoff db info` shows how other clients connect.")


@commands.command()
def stop(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """Stop the server, once no command is using it."""
    with opened(context, workspace) as tipoff:
        server = tipoff.db_stop()
    in_use = "Another command is using Neo4j, which will stop when that command ends."
    print(in_use if server.running else "Neo4j is stopped.")


@commands.command()
def info(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """Show how other clients connect, password included."""
    with opened(context, workspace) as tipoff:
        server = tipoff.db_info()
    print(_connection(server))


@commands.command()
def backup(context: typer.Context, file: Path, workspace: WorkspaceOption = None) -> None:
    """Write the whole workspace, graph included, to one zip file."""
    with opened(context, workspace) as tipoff:
        tipoff.db_backup(file)
    print(f"Wrote {file}.")


@commands.command()
def restore(context: typer.Context, file: Path, workspace: WorkspaceOption = None) -> None:
    """Fill an empty workspace from a backup."""
    with opened(context, workspace) as tipoff:
        tipoff.db_restore(file)
    print(f"Restored {file} into {tipoff.path}.")


def _connection(server: "DatabaseInfo") -> str:
    if not server.running:
        return "Neo4j is stopped. Start it with `tipoff db start`."
    password = (
        f"NEO4J_PASSWORD={server.password}" if server.embedded else "# This is your own server."
    )
    return f"NEO4J_URI={server.uri}\nNEO4J_USERNAME={server.username}\n{password}"
