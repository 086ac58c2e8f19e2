"""What must not be kept is in no file of the workspace, its backup, its outputs or its webhooks.

These use an embedded server of their own, whose files are searched too.
"""

import json
import sqlite3
from contextlib import closing
from datetime import timedelta

import polars as pl
import pytest

from graphdb.embedded import copying, rewriting
from tests.receiver import receiving
from tests.searching import files_with
from tests.service.posting import serving
from tests.tables import day, labels, links, transfers, users
from tests.test_cards import with_check_digit
from tipoff import InputError, Workspace
from tipoff.simulation import simulate, simulate_sessions
from tipoff.tokens import workspace_token

pytestmark = pytest.mark.slow

SETTINGS = 'horizons = [30]\nsnapshot_days = 180\nexclude_detectors = ["older"]\n'
LONG = "Neo4j packs a short text into bits, and stores one as long as this as it is."
ODD = r"""{id: 7, risk: 'high', `a:b`: 1, empty: '', none: [], lines: 'a\nb', slash: 'a\\"b',
    quoted: '"a", b ', spaced: ' é ', texts: ['a;b', '"', ','], edges: [' a', 'b '],
    blank: ['', 'a'], huge: 1.0e308 * 10, tenth: 0.1, tiny: [5e-324, 1.0],
    least: -9223372036854775807, no: [false], day: date('2025-01-02'),
    utc: datetime('2025-01-02T03:04:05.123456789Z'),
    times: [datetime('2025-01-02T00:00Z')], zoned: datetime('2025-01-02T03:04[Europe/Oslo]'),
    offset: datetime('2025-01-02T03:04+02:00'), long: duration('P1DT2S'),
    at: point({x: 1, y: 2})}"""
"""What another program may keep in the graph, and a CSV file does not carry as it is."""
CREATE_ODD = f"""CREATE (a:Odd:`two words` {ODD})-[:`odd type` {ODD}]->(b),
    (a)-[:PLAIN {{count: 2, texts: ['x']}}]->(b)"""
READ_ODD = """MATCH (a:Odd:`two words`)-[r]->(b) RETURN type(r), labels(b), properties(a),
    properties(r), toString(a.utc), toString(a.zoned) ORDER BY type(r)"""


@pytest.fixture
def receiver(monkeypatch):
    with receiving(monkeypatch) as receiver:
        yield receiver


@pytest.fixture
def workspace(tmp_path):
    (tmp_path / "kept" / "workspace").mkdir(parents=True)
    (tmp_path / "kept" / "workspace" / "tipoff.toml").write_text(SETTINGS)
    with Workspace(tmp_path / "kept" / "workspace") as workspace:
        yield workspace


class Cards:
    """A new number for each way in, so that a find says which one leaked."""

    def __init__(self):
        self.given = []

    def __call__(self):
        prefix = ("4", "81", "6759", "36", "82", "51")[len(self.given) % 6]
        self.given.append(with_check_digit(prefix, 16, seed=len(self.given)))
        return self.given[-1]


def test_a_card_number_is_kept_nowhere_whichever_way_it_comes(
    workspace, receiver, tmp_path, caplog
):
    card, kept, said = Cards(), workspace.path.parent, []
    receiver.start()
    tables = simulate(300, seed=1, fraud_rate=0.15, payments=True).tables
    ann, end = tables["users"]["user_id"][0], tables["activity"]["time"].max()
    when = {"time": end.isoformat()}

    def post_everything(client):
        events = {
            "activity": [{"user_id": card(), "activity": f"paid {card()}"} | when],
            "transfers": [{"source": card(), "target": card(), "event_id": card()} | when],
            "links": [{"user_id": ann, "kind": "voucher", "value": card()} | when],
        }
        session = {"session_id": card(), "user_id": card()}
        session["actions"] = [{"action": "view", "target": card()} | when]
        signup = {"user_id": card(), "username": card(), "created_at": when["time"]}
        for route, body in (("events", events), ("sessions", session), ("signups", signup)):
            answer = client.post(f"/v1/{route}", json=body)
            assert answer.status_code == 200 or answer.json()["code"] == "no_model"

    with serving(workspace.path) as client:  # before the first load
        post_everything(client)
        workspace.load(tables)
        post_everything(client)

    payer = card()
    later = {
        "users": users(**{payer: 1, "bea": 1}).with_columns(
            created_at=pl.lit(end - timedelta(days=9)),
            bio=pl.Series([f"my card is {card()}", "hi"]),
            points=pl.Series([float(card()), 3]),
        ),
        "labels": labels(**{payer: "fraud"}).with_columns(fraud_type=pl.lit(card())),
        "links": links((payer, "card", card(), 1), (ann, "loyalty", card(), 1)),
    }
    workspace.load(later)
    (export := tmp_path / "transfers.csv").write_text(
        f"source,target,time,amount\n{payer},{ann},{end},1\n{ann},{card()},{end},2\n"
        f"{card()},{ann},{end},see {card()}\n"
    )
    with pytest.raises(InputError, match="line 4") as refusal:
        workspace.load(export)
    said.append(str(refusal.value))
    workspace.load(export, skip_bad_rows=True)
    with closing(sqlite3.connect(source := tmp_path / "app.db")) as database, database:
        row = f"{card()} AS user_id, 'chat' AS activity, '{end}' AS time"
        database.execute(f"CREATE TABLE events AS SELECT {row}")
    with (workspace.path / "tipoff.toml").open("a") as settings:
        settings.write(
            f'sql_url = "sqlite:///{source}"\nsql.activity.query = "SELECT * FROM events"\n'
        )
    assert workspace.load().new_rows == {"activity": 1}

    workspace.train()
    workspace.score(out=kept / "out")
    moments = pl.DataFrame({"user_id": [payer, card()], "time": end, "memo": card()})
    assert workspace.score_at(moments, out=kept / "out")["risk"].is_null().to_list() == [
        False,
        True,
    ]
    review = workspace.review.as_user("ida")
    review.decide(payer, "fraud", reason=f"Used {card()}. {LONG}", fraud_type=f"BIN {card()}")
    review.decide(ann, "normal", reason="Fine.", subject="session", subject_id=card())
    review.add_note(ann, f"Asked about {card()}. {LONG}")
    review.queue(search=card())
    review.query(f"RETURN '{card()}' AS a, $b AS b // {LONG}", {"b": int(card())})
    said.append(review.export(review.verdicts(), f"{card()}.csv"))
    with pytest.raises(InputError, match=r"\*{4}") as refusal:
        workspace.explain(card())
    workspace.db_backup(kept / "backup.zip")
    workspace.close()

    assert len(receiver.data("verdict.recorded")) == 2
    said += [str(refusal.value), caplog.text, json.dumps(receiver.accepted)]
    (kept / "said.txt").write_text("\n".join(said))
    assert files_with([LONG], workspace.path / "neo4j")
    assert not sorted((card.given.index(n), file) for file, n in files_with(card.given, kept))
    secrets = [(workspace.path / "card.key").read_text().strip()]
    secrets.append(workspace_token(workspace.path, "service"))
    assert not files_with(secrets, kept / "backup.zip")
    assert {file.stat().st_mode & 0o777 for file in (kept / "out").iterdir()} == {0o600}


def test_a_forgotten_user_is_kept_nowhere_even_if_forget_is_cut_short(
    workspace, receiver, tmp_path, monkeypatch
):
    kept = workspace.path.parent
    tables = simulate(300, seed=1, fraud_rate=0.15, payments=True, bursts=True).tables
    fraud = tables["labels"].filter(label="fraud")["user_id"]
    ties = tables["transfers"].filter(pl.col("source").is_in(fraud.implode()))
    was, other = ties["source"].mode().min(), tables["users"]["user_id"][0]
    zed, email, ip, name = "zebedee-41", "Z.Ebedee@example.org", "203.0.113.77", "ZebTheThird"
    panel = simulate_sessions(6, 8, seed=1).tables
    tables["actions"] = panel["actions"].with_columns(
        pl.col("user_id").replace(panel["actions"]["user_id"][0], was)
    )
    ids = pl.col("^(user_id|source|target)$")
    tables = {table: rows.with_columns(ids.replace(was, zed)) for table, rows in tables.items()}
    own = pl.DataFrame({"user_id": zed, "email": email, "ip": ip, "username": name})
    number = pl.int_range(pl.len())
    tables["users"] = (
        tables["users"]
        .with_columns(
            email=pl.format("u{}@example.com", number),
            ip=pl.format("10.0.{}.{}", number // 200, number % 200),
            username=pl.format("name{}", number),
        )
        .update(own, on="user_id")
    )
    workspace.run(tables, kept / "out")
    bad = transfers((zed, other, 1, 1), (other, "x", 1, 2), (other, "y", 1, 3)).cast(pl.String)
    bad = bad.with_columns(amount=pl.Series(["much", "more", "3"]))
    workspace.load({"transfers": pl.concat([bad, bad[2:], bad[2:]])}, skip_bad_rows=True)
    with serving(workspace.path) as client:
        event = {"user_id": zed, "activity": "chat", "time": day(400).isoformat()}
        assert client.post("/v1/events", json={"activity": [event]}).status_code == 200

    text = f"With {zed.upper()}, as {name.lower()} at {email.upper()} from {ip}. {LONG}"
    review = workspace.review.as_user("ida")
    review.decide(zed, "fraud", reason=f"A private matter. {LONG}")
    review.decide(other, "fraud", reason=text)
    review.add_note(other, text + " Also z.ebedee+shop@example.org.")
    review.query(f"MATCH (u:User {{email: '{email}'}}) RETURN u.id // {LONG}")
    with workspace.driver() as driver:
        driver.execute_query("CREATE CONSTRAINT mine FOR (n:Mine) REQUIRE n.id IS UNIQUE")
        driver.execute_query("MATCH (u:User {id: $id}) CREATE (u)-[:OWNS]->(:Mine)", id=other)
        driver.execute_query(CREATE_ODD)
        odd = driver.execute_query(READ_ODD).records
    traces = [zed, "z.ebedee", ip, name, "A private matter"]
    assert {text for _, text in files_with(traces, workspace.path / "neo4j")} == set(traces)

    def killed(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(copying, "complete", killed)  # the old store is aside, and the new not whole
        patch.setattr(rewriting, "roll_back", lambda home: None)  # a kill does not clear up
        workspace.forget(zed)
    workspace.close()
    assert any("`forget`" in warning for warning in workspace.status().warnings)
    with Workspace(workspace.path) as colleague:
        before = colleague.review.verdicts()
        receiver.start()
        workspace.score(out=kept / "out")
        assert colleague.review.verdicts().equals(before)
    assert before["reason"].to_list() == [
        f"With [erased], as [erased] at [erased] from [erased]. {LONG}"
    ]
    assert workspace.query("MATCH (u)-[:OWNS]->(:Mine) RETURN u.id").item() == other
    with workspace.driver() as driver:
        assert driver.execute_query("SHOW CONSTRAINTS WHERE name = 'mine'").records
        assert driver.execute_query(READ_ODD).records == odd and len(odd) == 2
    assert set(workspace.load(tables).new_rows.values()) == {0}
    workspace.webhooks.deliver()
    workspace.db_backup(kept / "backup.zip")
    workspace.close()

    assert [each["user_id"] for each in receiver.data("verdict.recorded")] == [other]
    (kept / "webhooks.json").write_text(json.dumps(receiver.accepted))
    assert not files_with(traces, kept)
    [set_aside] = (workspace.path / "set-aside").iterdir()
    assert pl.read_csv(set_aside)["amount"].to_list() == ["more"]
