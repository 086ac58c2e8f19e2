"""The commands for running unattended."""

from typing import Annotated

import typer

from tipoff.cli import reports, summaries
from tipoff.cli.app import Out, SkipBadRows, Tables, WorkspaceOption, opened
from tipoff.words import count

commands = typer.Typer()
models = typer.Typer(help="List the model versions, or change the one in use.")

Json = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]


@commands.command()
def retrain(
    context: typer.Context,
    tables: Tables = None,
    out: Out = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Decide, and change nothing.")] = False,
    accept_labels: Annotated[
        bool, typer.Option("--accept-labels", help="Let a held batch of labels in.")
    ] = False,
    skip_bad_rows: SkipBadRows = False,
    as_json: Json = False,
    workspace: WorkspaceOption = None,
) -> None:
    """The scheduled job: load, try a new model against the one in use, and score."""
    with opened(context, workspace) as tipoff:
        done = tipoff.retrain(
            tables, out, dry_run=dry_run, accept_labels=accept_labels, skip_bad_rows=skip_bad_rows
        )
    if as_json:
        print(done.model_dump_json(indent=2))
    else:
        reports.print_retraining(done)


@commands.command()
def status(
    context: typer.Context, as_json: Json = False, workspace: WorkspaceOption = None
) -> None:
    """Show the last runs, freshness, drift and the month's catch. Exits with 1 on any warning."""
    with opened(context, workspace) as tipoff:
        found = tipoff.status()
    if as_json:
        print(found.model_dump_json(indent=2))
    else:
        reports.print_status(found)
        summaries.print_last_month(found.last_month)
    raise typer.Exit(0 if found.healthy else 1)


@commands.command()
def forget(
    context: typer.Context,
    user_ids: Annotated[list[str], typer.Argument(metavar="USER_ID...")],
    workspace: WorkspaceOption = None,
) -> None:
    """Erase users for good, and keep them out of later loads."""
    with opened(context, workspace) as tipoff:
        tipoff.forget(*user_ids)
    erased = count(len(set(user_ids)), "user")
    print(f"Erased {erased}. Earlier backups and files written with --out are not changed.")


@models.callback(invoke_without_command=True)
def _list(context: typer.Context, as_json: Json = False, workspace: WorkspaceOption = None) -> None:
    context.obj = workspace or context.obj
    if context.invoked_subcommand is None:
        with opened(context, None) as tipoff:
            versions = tipoff.models()
        reports.print_models(versions, as_json)


@models.command()
def promote(context: typer.Context, version: int, workspace: WorkspaceOption = None) -> None:
    """Put a version to use."""
    with opened(context, workspace) as tipoff:
        model = tipoff.promote(version)
    print(f"Model {model.version} is in use. Run `tipoff score` to apply it.")


@models.command()
def rollback(context: typer.Context, workspace: WorkspaceOption = None) -> None:
    """Go back to the version that was in use before."""
    with opened(context, workspace) as tipoff:
        model = tipoff.roll_back()
    print(f"Model {model.version} is in use again. Run `tipoff score` to apply it.")
