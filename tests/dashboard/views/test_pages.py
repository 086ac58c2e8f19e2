"""The pages over a scored workspace."""

import getpass
import json
from datetime import date

import polars as pl
import pytest
from filelock import FileLock

from dashboard.charts import accounts as account_charts
from dashboard.state import Visitor
from tipoff import Workspace
from tipoff.simulation import simulate


@pytest.fixture(scope="module")
def small(module_graph, tmp_path_factory):
    """Smaller than `scored`, and with fewer families: these tests are not about the model."""
    folder = tmp_path_factory.mktemp("small")
    (folder / "tipoff.toml").write_text(
        "horizons = [30, 120]\nsnapshot_days = 180\nreview_capacity = 30\n"
        'exclude_detectors = ["older"]\n'
        'exclude_families = ["embedding", "neighbors", "timing"]\n'
    )
    with Workspace(folder) as workspace:
        workspace.run(simulate(400, seed=1, fraud_rate=0.25, payments=True).tables)
        yield workspace


@pytest.fixture
def top(small):
    """The first case. Whatever a test decides is undone after it."""
    yield small.review.queue().filter(pl.col("age_days") > 120)["user_id"][0]
    small.review.undo(small.review.verdicts()["verdict_id"], author="test")


def listed(app):
    return app.dataframe[0].value["Account"].tolist()


def graph_of(app):
    [component] = app.get("component_instance")
    return json.loads(component.proto.json_args)


def test_the_queue_pages_searches_and_follows_the_threshold(visit, small, top):
    app, cases = visit(small, "queue"), small.review.queue()
    assert listed(app) == cases["user_id"][:20].to_list()
    assert "audit" in cases["opened_by"]
    assert app.metric[0].value == str(len(cases))
    small.review.snooze(top, "2999-01-01", author="one")
    assert app.run().metric[0].value == str(len(cases) - 1)
    small.review.snooze(top, None, author="one")

    app.pagination[0].set_value(2).run()
    assert listed(app) == cases["user_id"][20:40].to_list()
    app.select_slider(key="threshold").set_value(0.0).run()
    assert int(app.metric[0].value) > len(cases)
    normal = small.query("MATCH (u:User) WHERE u.risk > 0 AND u.label IS NULL RETURN u.idle_since")
    not_idle = 100 * normal.to_series().is_null().mean()
    assert float(app.metric[2].value.rstrip("%")) == pytest.approx(not_idle, abs=2)
    assert not_idle < 100
    assert listed(app.text_input(key="search").set_value(top).run()) == [top]


def test_the_queue_can_put_the_most_money_first(visit, small):
    app = visit(small, "queue").selectbox(key="order").set_value("at_stake").run()
    by_risk = small.review.queue()
    shown = pl.DataFrame({"user_id": listed(app)}).join(by_risk, "user_id", maintain_order="left")
    assert app.dataframe[0].value["At stake"].tolist() == pytest.approx(shown["at_stake"].to_list())
    assert shown.drop_nulls("currency")["currency"].n_unique() > 1
    for (currency,), own in shown.drop_nulls("currency").group_by("currency"):
        largest = by_risk.filter(currency=currency)["at_stake"].sort(descending=True)
        assert own["at_stake"].equals(largest[: len(own)])


def test_the_model_opens_just_the_accounts_that_its_scoring_flagged(small):
    flagged = small.query("MATCH (u:User) WHERE u.flagged AND u.label IS NULL RETURN u.id AS id")
    assert sorted(small.review.queue(opened_by="model")["user_id"]) == sorted(flagged["id"])


def test_the_queues_risks_sort_as_numbers(visit, small):
    shown = visit(small, "queue").dataframe[0].value["Risk"]
    assert shown.tolist() == pytest.approx(small.review.queue()["risk"][:20].to_list(), abs=0.01)


def test_a_snooze_until_a_past_date_is_refused_and_the_account_says_when_it_is_snoozed(
    visit, small, top
):
    app = visit(small, "account", id=top)
    app.control("until").set_value(date(2020, 1, 1))
    assert "has passed" in app.control("snooze").click().run().words
    assert small.review.case_state(top).snoozed_until is None
    app.control("until").set_value(date(2900, 1, 1))
    assert "Snoozed to 2900-01-01" in app.control("snooze").click().run().words
    assert "Snoozed to" not in app.control("wake").click().run().words


def test_a_long_filtered_queue_is_counted_as_one_pages_on(visit, small, monkeypatch):
    monkeypatch.setattr("dashboard.ui.tables.COUNTED_AT_ONCE", 40)
    app = visit(small, "queue")
    app.select_slider(key="threshold").set_value(0.0)
    app.selectbox(key="status").set_value("any").run()
    assert "1 to 20 of 40 or more" in app.words
    app.pagination[0].set_value(2).run()
    app.pagination[0].set_value(3).run()
    assert "41 to 60 of 80 or more" in app.words
    cases = small.review.queue(threshold=0.0, status="any")
    assert listed(app) == cases["user_id"][40:60].to_list()


def test_from_the_queue_to_a_verdict_and_back_during_a_scoring(visit, small, top):
    first = small.review.queue()["user_id"][0]
    with FileLock(small.path / "writer.lock"):
        app = visit(small, "queue").button(key="next").click().run()
        app.switch_page("views/account.py")
        assert "needs a reason" in app.control("fraud").click().run().words
        app.control("reason").set_value("Mass requests")
        assert "Recorded fraud for 1 account" in app.control("fraud").click().run().words
    assert small.review.account(first).summary["label"] == "fraud"
    assert "Undid 1 verdict" in app.control("undo").click().run().words
    assert small.review.account(first).summary["label"] is None


def test_a_team_shares_the_queue_and_each_role_sees_its_own_controls(visit, small, monkeypatch):
    def as_user(name, page, **parameters):
        monkeypatch.setattr("dashboard.auth.signin.visitor", lambda _: Visitor(name))
        return visit(small, page, **parameters)

    small.review.release(author=getpass.getuser())
    first, second = small.review.queue()["user_id"][:2]
    assert not visit(small, "queue").toggle
    monkeypatch.setenv("TIPOFF_DASHBOARD_ACCESS", json.dumps({"sign_in": "proxy"}))
    monkeypatch.setenv("TIPOFF_DASHBOARD_SIGN_IN", "proxy")
    monkeypatch.setenv("TIPOFF_DASHBOARD_INVESTIGATORS", "one,two")
    small.review.claim_next(author="one")
    app = as_user("two", "queue").button(key="next").click().run().switch_page("views/account.py")
    app.text_area[0].set_value("Asked the bank")
    assert "Asked the bank" in app.control("add_note").click().run().words
    assert "Flagged at" in app.words
    queue = as_user("two", "queue")
    assert queue.dataframe[0].value["With"].tolist()[:2] == ["one", "two"]
    assert listed(queue.toggle(key="mine").set_value(True).run()) == [second]
    assert not queue.get("download_button")

    looking = as_user("guest", "account", id=first)
    assert "one is reviewing this account" in looking.words
    assert [button.label for button in looking.button] == ["Next case"]
    assert "for analysts" in as_user("guest", "cypher").words
    assert "may not run queries" in as_user("two", "log").words
    for name in ("one", "two"):
        small.review.release(author=name)


def test_a_colleagues_verdict_is_shown_and_not_overwritten(visit, small, top):
    app = visit(small, "account", id=top)
    small.review.decide(top, "normal", reason="A real shop", author="colleague")
    app.control("reason").set_value("Spam")
    assert f"colleague marked {top} normal" in app.control("fraud").click().run().words
    assert small.review.account(top).summary["label"] == "normal"
    app.control("fraud").click().run()
    assert small.review.account(top).summary["label"] == "fraud"
    assert listed(visit(small, "verdicts"))[:2] == [top, top]


def test_a_bulk_verdict_shows_its_count_first(visit, small, top):
    app = visit(small, "queue")
    chosen = listed(app)[:3]
    assert app.tick(0, 1, 2).control("bulk").label == "Record for 3 accounts"
    assert small.review.verdicts(standing=True).is_empty()

    app.control("label").set_value("fraud")
    app.control("reason").set_value("One script")
    app.control("bulk").click().run()
    assert set(small.review.verdicts(standing=True)["user_id"]) == set(chosen)
    assert not set(listed(app)) & set(chosen)


def test_the_account_page_has_one_risk_with_linked_reasons_and_a_breakdown(visit, small):
    explained = map(small.explain, small.review.queue(opened_by="model")["user_id"])
    explanation = next(each for each in explained if each.mentions)
    app = visit(small, "account", id=explanation.user_id)
    assert app.words.count("<dt>Risk") == 1
    assert all(f">{value}</a>" in app.words for _, value in explanation.mentions)
    assert app.expander[0].get("vega_lite_chart")
    code = explanation.reason_codes[0]
    queue = visit(small, "queue").selectbox(key="reason").set_value(code).run()
    assert all(code in small.explain(user_id).reason_codes for user_id in listed(queue))
    steps = account_charts.waterfall_steps(explanation)
    *families, total = (step for step in steps if step["opacity"] == 1)
    assert [f["start"] for f in families[1:]] == [f["end"] for f in families[:-1]]
    assert total["end"] == pytest.approx(sum(reason.weight for reason in explanation.reasons))
    assert not any("_" in step["row"] for step in steps)


def test_a_live_flag_shows_its_own_reasons(visit, small, top, server):
    live = "MATCH (u:User {id: $id}) SET u.flagged_live_at = "
    server.run(live + "datetime(), u.reasons = u.reasons + 'Just now.'", id=top)
    words = visit(small, "account", id=top).words
    server.run(live + "null, u.reasons = u.reasons[..-1]", id=top)
    assert "A live event flagged it" in words
    assert "Just now." in words


def test_a_model_no_better_than_chance_is_called_so(visit, small, top):
    file = next((small.path / "models").rglob("model.json"))
    stored = file.read_text()
    file.write_text(json.dumps(json.loads(stored) | {"warning": "It is no better than chance."}))
    try:
        pages = [visit(small, page, id=top).words for page in ("queue", "account", "model")]
    finally:
        file.write_text(stored)
    assert all("no better than chance" in words for words in pages)


def test_nodes_hold_still_as_the_neighborhood_grows_and_shrinks(visit, small, top):
    def places(app):
        return {
            n["data"]["id"]: (*n["position"].values(),) for n in graph_of(app)["elements"]["nodes"]
        }

    app = visit(small, "neighborhood", id=top)
    before = places(app)
    app.selectbox(key="inspected").select_index(1).run()
    grown = places(app.button(key="expand riskiest").click().run())
    assert before.items() < grown.items()
    earlier = places(app.slider[0].set_value(small.review.contact_span(top)[0]).run())
    assert len(earlier) < len(grown)
    assert all(grown.get(node, place) == place for node, place in earlier.items())


def test_a_ring_is_drawn_and_takes_one_verdict_with_an_exception(visit, small, top):
    summary = small.review.rings(only_open=True).filter(pl.col("undecided") > 1)
    ring, ties = summary.select("ring", "ties").row(0)
    assert ties in visit(small, "rings").dataframe[0].value["Tie"].tolist()
    assert "There is no ring" in visit(small, "rings", ring="x").words
    app = visit(small, "rings", ring=str(ring))
    assert ties in app.words
    assert set(listed(app)) == set(small.review.ring(ring).members["user_id"])
    assert len(graph_of(app)["elements"]["nodes"]) >= len(listed(app))

    spared, *others = small.review.ring(ring).members.filter(pl.col("label").is_null())["user_id"]
    app.tick(listed(app).index(spared))
    app.control("reason").set_value("One card")
    app.control("fraud").click().run()
    assert set(small.review.verdicts(standing=True)["user_id"]) == set(others)
    tables = (each.value for each in visit(small, "account", id=others[0]).dataframe)
    offered = next(table for table in tables if "Tie" in table)
    assert f"in ring {ring}" in offered.set_index("Account")["Tie"][spared]


def test_an_account_shows_its_money_and_leads_to_an_entity(visit, small):
    kind, value, _, _, (user_id, *_) = small.query("shared-entities", {"at_least": 2}).row(0)
    tables = [each.value for each in visit(small, "account", id=user_id).dataframe]
    assert any(value in table["Value"].values for table in tables if "Value" in table)
    assert any("Transfers" in table for table in tables)
    assert user_id in listed(visit(small, "entity", kind=kind, value=value))
    queue = visit(small, "queue").text_input(key="search").set_value(value).run()
    assert user_id in listed(queue)
    assert 'href="entity?kind=' in queue.words


def test_the_model_page_shows_the_version_and_the_evaluation(visit, small):
    said = visit(small, "model").words
    assert "tipoff evaluate" in said
    assert small.review.last_month().summary[0] in said
    (small.path / "evaluation.json").write_text(json.dumps(EVALUATION))
    app = visit(small, "model")
    assert f"Version {small.review.overview().model.version} in use" in app.words
    assert "Labels may leak." in app.words
    assert len(app.get("vega_lite_chart")) == len(small.last_evaluation().charts())
    app.segmented_control(key="part").set_value("Sessions").run()
    assert "Intruders were swapped in." in app.words
    assert app.dataframe[-1].value.to_dict("list") == {"AUC": ["0.9"]}


def test_half_written_scores_are_marked_and_the_model_page_shows_the_jobs_health(visit, small):
    assert "has not finished" not in visit(small, "queue").words
    (marker := small.path / "scores" / "unfinished").touch()
    try:
        assert "has not finished" in visit(small, "queue").words
        page = visit(small, "model")
    finally:
        marker.unlink()
    assert "half written" in page.words
    assert page.dataframe[1].value["Outcome"].tolist()[-1] == "finished"


def test_the_console_runs_saved_queries_and_refuses_writes(visit, small):
    app = visit(small, "cypher")
    assert "(:User)-[:CONTACT]->(:User)" in [code.value for code in app.code]
    app.text_area[0].set_value("MATCH (u) DETACH DELETE u")
    assert "Only read-only queries" in app.button(key="run").click().run().words

    app.selectbox(key="saved").select("ring-members").run()
    top = small.review.ring(small.review.rings()["ring"][0]).members["user_id"][0]
    app.text_input(key="ring-members.id").set_value(top)
    rows = app.button(key="run").click().run().dataframe[0].value
    assert rows["user_id"].tolist() == small.query("ring-members", {"id": top})["user_id"].to_list()
    app.segmented_control(key="view").set_value("Graph").run()
    assert len(graph_of(app)["elements"]["nodes"]) == len(rows)
    assert "Precision" in app.button(key="try").click().run().words
    assert "Precision" not in app.text_input(key="ring-members.id").set_value("other").run().words

    app.selectbox(key="saved").select("shared-entities").run()
    rows = app.button(key="run").click().run().dataframe[0].value
    assert rows["value"].tolist() == small.query("shared-entities")["value"].to_list()


def test_verdicts_reach_the_next_training(small, top):
    before = small.review.overview().model.horizons[-1]
    oldest = "MATCH (u:User) WHERE u.label IS NULL RETURN u.id ORDER BY u.created_at LIMIT 2"
    for user_id, label in zip(small.query(oldest)["u.id"], ["fraud", "unsure"], strict=True):
        small.review.decide(user_id, label, reason="seen", author="one")
    after = small.train().horizons[-1]
    assert (after.fraud, after.normal) == (before.fraud + 1, before.normal - 2)


RESULT = {
    "name": "tipoff",
    "metrics": {
        name: {"value": 0.5, "low": 0.4, "high": 0.6}
        for name in ("auc", "average_precision", "tpr_at_5")
    },
    "roc": [[0, 0], [1, 1]],
}
EVALUATION = {
    "evaluated_at": "2025-01-01T00:00:00Z",
    "as_of": None,
    "false_positive_budget": 0.05,
    "warnings": ["Labels may leak."],
    "sections": [
        {"name": "sessions", "title": "Sessions", "notes": ["Intruders were swapped in."]}
        | {name: {} for name in ("figures", "tables", "charts")}
        | {"headline": {"columns": ["AUC"], "rows": [["0.9"]]}}
    ],
    "protocols": [
        {"name": "random", "title": "Random", "description": "At random.", "horizon_days": 120}
        | dict.fromkeys(["splits", "fraud", "normal", "recall", "false_positive_rate", "brier"], 1)
        | {name: [RESULT] for name in ("methods", "alone", "nested")}
        | {name: [] for name in ("types", "groups", "lifetimes")}
        | {"horizons": {}, "calibration": [{"accounts": 2, "risk": 0.5, "fraud_rate": 0.5}]}
    ],
}
