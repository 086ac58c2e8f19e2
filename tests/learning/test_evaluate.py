import json
import re

import numpy as np
import polars as pl
import pytest

from tests.moments import context_of
from tests.tables import labels, users
from tipoff import InputError
from tipoff.clock import DAY
from tipoff.detectors.accounts.evaluation.splits import walk_forward


def write_splits(file, user_ids, **columns):
    roles = np.where(np.arange(len(user_ids)) % 2, "train", "test")
    pl.DataFrame({"user_id": user_ids, **columns, "split_1": roles}).write_csv(file)
    return file


@pytest.mark.slow
def test_the_report_leads_with_the_replay_and_needs_no_network(
    workspace, population, tmp_path, monkeypatch
):
    monkeypatch.setenv("TIPOFF_HORIZONS", "7,30")
    monkeypatch.setenv("TIPOFF_EXCLUDE_DETECTORS", "older")
    monkeypatch.setenv("TIPOFF_EXCLUDE_FAMILIES", "timing,mix,neighbors,community,embedding")
    monkeypatch.setenv("TIPOFF_SNAPSHOT_DAYS", "90")
    monkeypatch.setattr("tipoff.detectors.accounts.training.sampling.MAX_IN_STRATUM", 3)
    monkeypatch.setattr("tipoff.learning.evaluation.replay.MAX_PERIODS", 2)
    monkeypatch.setenv("TIPOFF_EXCLUDE_COLUMNS", "country")
    people = population.tables["users"].with_columns(pl.col("platform") + "<script>")
    workspace.load(population.tables | {"users": people, "labels": population.truth})
    splits = write_splits(tmp_path / "splits.csv", people["user_id"])
    evaluation = workspace.evaluate(tmp_path, splits=splits, reviews_per_day=1)

    [replay] = evaluation.replays
    assert [each.name for each in replay.methods] == [
        *("tipoff", "plain XGBoost on counts", "the busiest accounts", "chance")
    ]
    assert replay.methods[-1].tipoff_gain.low > 0
    forward, given = evaluation.protocols
    assert (forward.name, forward.splits, list(given.horizons)) == ("forward", 3, [7, 30])
    assert [result.name for result in forward.methods[:2]] == ["tipoff", "plain XGBoost on counts"]
    assert [result.name for result in given.methods] == [
        *(
            "tipoff",
            "plain XGBoost on counts",
            "tipoff without neighbors' labels",
            "the paper's recipe",
            "anomaly rank, no labels",
        )
    ]
    assert given.methods[0].metrics["auc"].low > 0.6
    assert 0.02 < given.false_positive_rate < 0.09
    assert "country" in {rate.column for rate in given.groups}
    assert {recall.fraud_type for recall in given.types} == set(
        population.truth["fraud_type"].drop_nulls()
    )
    assert any("flatters" in warning for warning in evaluation.warnings)
    assert workspace.last_evaluation() == evaluation
    assert (
        json.loads((tmp_path / "evaluation.json").read_text())["protocols"][0]["name"] == "forward"
    )
    page = (tmp_path / "evaluation.html").read_text()
    assert page.count("data:image/svg+xml") == 13
    assert page.index(replay.sentence) < page.index("Walking forward")
    assert not re.search(r"<script|https?:", page)


def test_shuffled_labels_give_an_auc_near_one_half(workspace, population, tmp_path):
    truth = population.truth.select("user_id", pl.col("label").shuffle(seed=0))
    contacts = population.tables["contacts"].filter(action="add").select("source", "target")
    workspace.load({"contacts": contacts, "users": truth.select("user_id"), "labels": truth})
    [given] = workspace.evaluate(
        splits=write_splits(tmp_path / "s.csv", truth["user_id"])
    ).protocols
    for result in given.methods + given.alone:
        assert result.metrics["auc"].value == pytest.approx(0.5, abs=0.11), result.name


@pytest.mark.parametrize("leak", [["banned", "active"], [1.0, None]])
def test_a_column_that_gives_the_label_away_is_left_out_and_named(workspace, leak):
    ids = [f"u{number}" for number in range(120)]
    people = pl.DataFrame({"user_id": ids, "status": leak * 60, "noise": np.arange(120) // 2})
    workspace.load(
        {
            "users": people,
            "labels": pl.DataFrame({"user_id": ids, "label": ["fraud", "normal"] * 60}),
        }
    )
    evaluation = workspace.evaluate()
    assert evaluation.protocols[0].splits == 5
    assert evaluation.warnings[-1].startswith("Daily reviews could not be replayed")
    assert evaluation.protocols[0].methods[0].metrics["auc"].value < 0.6
    assert any(
        'column "status", which gives the label away' in each for each in evaluation.warnings
    )
    assert not any("noise" in text for text in evaluation.warnings)


@pytest.mark.parametrize("dated", [True, False])
def test_walking_forward_no_row_sees_a_label_from_its_future(workspace, population, dated):
    given = population.tables["labels"] if dated else population.tables["labels"].drop("labeled_at")
    context = context_of(workspace, **population.tables | {"labels": given})
    splits = walk_forward(context)
    assert len(splits) == 3
    for split in splits:
        then, known = split.training.history.now, split.training.history.labels
        created = context.history.users["start"].gather(known["node"])
        assert known["known_at"].is_between(created + (0 if dated else 30 * DAY), then).all()
        assert split.examples.accounts["ends"].max() <= then < split.test["time"].min()
        assert split.test.join(known, on="node").is_empty()


def test_too_few_labels_and_a_bad_splits_file_get_clear_messages(workspace, tmp_path):
    workspace.load(
        {"users": users(a=0, b=1).with_columns(age=1), "labels": labels(a="fraud", b="normal")}
    )
    with pytest.raises(InputError, match="Too few labels to evaluate"):
        workspace.evaluate()
    with pytest.raises(InputError, match="0 reviews a day cannot be replayed"):
        workspace.evaluate(reviews_per_day=0)
    (tmp_path / "s.csv").write_text("user_id,split_1\na,exam\n")
    with pytest.raises(InputError, match=r'line 2: "exam" .* is not train, validation or test'):
        workspace.evaluate(splits=tmp_path / "s.csv")
