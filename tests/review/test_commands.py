import json

import pytest
from typer.testing import CliRunner

from tipoff.cli.app import app


@pytest.fixture
def tipoff(workspace):
    def run(*arguments):
        command = ["--workspace", str(workspace.path), *arguments]
        return CliRunner().invoke(app, command, catch_exceptions=False).stdout

    return run


def test_verdicts_are_exact_in_json_and_harmless_in_csv(tipoff, sketch, review):
    sketch.users(**{"=1+1": {}})
    review.decide("=1+1", "fraud", reason="=cmd()", author="one")
    [exported] = json.loads(tipoff("verdicts", "--standing", "--format", "json"))
    assert (exported["user_id"], exported["standing"]) == ("=1+1", True)
    assert tipoff("verdicts").splitlines()[1].startswith("'=1+1,fraud,account,,,'=cmd(),one,")


def test_saved_queries_are_listed_run_and_tried(tipoff, sketch):
    sketch.contacts("a>bad")
    sketch.users(bad={"label": "fraud"})
    near = ("near-known-fraud", "--param", "at_least=1")
    assert "tied-to-new-fraud (rule) days=14" in tipoff("queries")
    assert tipoff("query", *near, "--format", "csv") == "user_id,fraud_contacts,risk\na,1,\n"
    assert "1 hit: 0 labeled fraud" in tipoff("try-rule", *near)
