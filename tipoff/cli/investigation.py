"""The commands that look at accounts."""

import json
import sys
from enum import StrEnum
from typing import Annotated, Any

import typer

from tipoff.cli import summaries
from tipoff.cli.app import WorkspaceOption, opened
from tipoff.errors import InputError

commands = typer.Typer()


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


@commands.command()
def explain(context: typer.Context, user_id: str, workspace: WorkspaceOption = None) -> None:
    """Say why an account has its risk."""
    with opened(context, workspace) as tipoff:
        explanation = tipoff.explain(user_id)
    summaries.print_explanation(explanation)


@commands.command()
def query(
    context: typer.Context,
    cypher: Annotated[str, typer.Argument(metavar="CYPHER", help="A read-only query.")],
    form: Annotated[
        Format, typer.Option("--format", help="JSON is a list of objects.")
    ] = Format.TABLE,
    parameters: Annotated[
        list[str] | None,
        typer.Option("--param", metavar="NAME=VALUE", help="Text; or NAME:=VALUE for JSON."),
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Run read-only Cypher on the graph."""
    values = dict(map(_parameter, parameters or []))
    with opened(context, workspace) as tipoff:
        result = tipoff.query_result(cypher, values)
    match form:
        case Format.TABLE:
            summaries.print_rows(result)
        case Format.CSV:
            sys.stdout.write(result.to_csv())
        case Format.JSON:
            print(result.to_json())


def _parameter(argument: str) -> tuple[str, Any]:
    """Text unless asked otherwise, since 007 and 7 are different ids."""
    name, equals, value = argument.partition("=")
    try:
        if equals:
            return (name[:-1], json.loads(value)) if name.endswith(":") else (name, value)
    except ValueError:
        pass
    raise InputError(
        f'Cannot read --param "{argument}".\nWrite id=u7 for text, or limit:=5 for JSON.'
    )
