"""The commands that load, train and score."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from tipoff.cli import reports, summaries
from tipoff.cli.app import (
    OUT_HELP,
    TABLES_HELP,
    AsOf,
    Gnn,
    Out,
    SkipBadRows,
    Tables,
    WorkspaceOption,
    opened,
    workspace_at,
)

commands = typer.Typer()

# As text, since a Path would turn Spark's s3a://bucket into s3a:/bucket.
TablesAnywhere = Annotated[str | None, typer.Argument(metavar="DIR", help=TABLES_HELP)]
OutAnywhere = Annotated[str | None, typer.Option(metavar="DIR", help=OUT_HELP)]


@commands.command()
def demo(
    context: typer.Context,
    out: Out = None,
    dashboard: Annotated[bool, typer.Option(help="On a terminal, end in the dashboard.")] = True,
    workspace: WorkspaceOption = None,
) -> None:
    """Simulate a population, run everything on it, and show the top cases."""
    from tipoff.cli.console import showing_progress

    # The progress line ends first, and the database stays up for the dashboard.
    with workspace_at(context, workspace) as tipoff:
        with showing_progress():
            scored = tipoff.demo(out)
        print("These accounts are simulated: the figures say nothing of accuracy on real data.\n")
        summaries.print_model(scored.model)
        summaries.print_scores(scored, out)
        if dashboard and sys.stdin.isatty() and sys.stdout.isatty():
            tipoff.dashboard(browser=True)
        else:
            print("To investigate these cases: tipoff dashboard")


@commands.command()
def run(
    context: typer.Context,
    tables: TablesAnywhere = None,
    out: OutAnywhere = None,
    as_of: AsOf = None,
    gnn: Gnn = False,
    skip_bad_rows: SkipBadRows = False,
    engine: Annotated[str, typer.Option(help="local, or spark (extra `spark`).")] = "local",
    master: Annotated[str | None, typer.Option(metavar="URL", help="Spark's master.")] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Load, train and score in one go."""
    with opened(context, workspace) as tipoff:
        scored = tipoff.run(
            tables,
            out,
            as_of=as_of,
            gnn=gnn,
            skip_bad_rows=skip_bad_rows,
            engine=engine,
            master=master,
        )
    summaries.print_model(scored.model)
    summaries.print_scores(scored, out)


@commands.command()
def load(
    context: typer.Context,
    tables: Tables = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Swap out each stored table that DIR holds.")
    ] = False,
    replace_table: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Swap out only this table, and add the others."),
    ] = None,
    skip_bad_rows: SkipBadRows = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Add the tables' new rows to the workspace and the graph."""
    with opened(context, workspace) as tipoff:
        loaded = tipoff.load(tables, replace=replace_table or replace, skip_bad_rows=skip_bad_rows)
    summaries.print_tables(loaded)


@commands.command()
def train(
    context: typer.Context,
    as_of: AsOf = None,
    gnn: Gnn = False,
    unsupervised: Annotated[
        bool, typer.Option("--unsupervised", help="Ignore the labels; rank by how unusual.")
    ] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Train a new model version and put it to use."""
    with opened(context, workspace) as tipoff:
        model = tipoff.train(as_of=as_of, gnn=gnn, unsupervised=unsupervised)
    summaries.print_model(model)
    if not model.in_use:
        print(
            f"Model {model.version} is of the past, so it is stored but not put to use. To try it: "
            f"tipoff score --at FILE --model {model.version}"
        )


@commands.command()
def score(
    context: typer.Context,
    out: Out = None,
    as_of: AsOf = None,
    at: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Score only these rows of user_id and time, and store nothing."
        ),
    ] = None,
    model: Annotated[
        int | None, typer.Option(metavar="N", help="Another version than the one in use.")
    ] = None,
    workspace: WorkspaceOption = None,
) -> None:
    """Score every account with the model in use."""
    if at:
        if as_of:
            raise typer.BadParameter("each row of --at has its own time", param_hint="--as-of")
        folder = out or Path("out")
        with opened(context, workspace) as tipoff:
            rows = tipoff.score_at(at, folder, model=model)
        scored_rows, flagged = rows["risk"].count(), rows["flagged"].sum()
        print(f"Scored {scored_rows:,} of {len(rows):,} moments, and flagged {flagged:,}.")
        print(f"Wrote moments.csv to {folder}.")
        return
    with opened(context, workspace) as tipoff:
        if as_of or model:
            out = out or Path("out")  # there is no other place for the result
        scored = tipoff.score(out, as_of=as_of, model=model)
    summaries.print_scores(scored, out)


@commands.command()
def features(
    context: typer.Context,
    at: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="These rows of user_id and time, in their order."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the file goes.")] = Path("out"),
    transfers: Annotated[
        bool, typer.Option("--transfers", help="A row for each transfer instead.")
    ] = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Write the training table, or the features of given moments, as features.parquet."""
    with opened(context, workspace) as tipoff:
        rows = tipoff.features(at, out, transfers=transfers)
    print(f"Wrote {len(rows):,} rows of {rows.width:,} columns to {out / 'features.parquet'}.")


@commands.command()
def evaluate(
    context: typer.Context,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the report goes.")] = Path("out"),
    reviews_per_day: Annotated[
        int | None,
        typer.Option(metavar="N", help="Your team's effort. Else about 1% of a day's candidates."),
    ] = None,
    splits: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your own: user_id, label, and a column for each split."),
    ] = None,
    as_of: AsOf = None,
    gnn: Gnn = False,
    workspace: WorkspaceOption = None,
) -> None:
    """Replay your past: what would a day of reviews have found? Writes a report."""
    with opened(context, workspace) as tipoff:
        evaluation = tipoff.evaluate(
            out, reviews_per_day=reviews_per_day, splits=splits, as_of=as_of, gnn=gnn
        )
    reports.print_evaluation(evaluation, out)


@commands.command()
def simulate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the tables.")],
    users: Annotated[int, typer.Option(help="How many accounts.")] = 5_000,
    seed: Annotated[int, typer.Option(help="The same seed gives the same tables.")] = 0,
    fraud_rate: Annotated[float, typer.Option(help="The share of accounts that are fraud.")] = 0.02,
) -> None:
    """Write the input tables of a simulated population."""
    from tipoff import Workspace

    Workspace.simulate(folder, users=users, seed=seed, fraud_rate=fraud_rate)
    print(f"Wrote {users:,} simulated users to {folder}. Next: tipoff run {folder} --out out")
