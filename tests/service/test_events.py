"""A trained workspace, to which its last day's events are posted. The tests follow each other."""

from datetime import timedelta

import polars as pl
import pytest

from tests.conftest import use_empty
from tests.receiver import receiving
from tests.service.posting import EVENT_SETTINGS, as_json, burst, established, serving, split_events
from tipoff import Workspace

pytestmark = pytest.mark.slow

EXPORT, POSTS = split_events()
END = max(rows["time"].max() for rows in POSTS.values())
EVERYTHING = {name: as_json(rows) for name, rows in POSTS.items()}


@pytest.fixture(scope="module")
def served(server, usual_trees, tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    (folder / "tipoff.toml").write_text(EVENT_SETTINGS)
    with pytest.MonkeyPatch.context() as patch, receiving(patch) as receiver:
        use_empty(server, patch)
        with Workspace(folder) as workspace:
            workspace.established = established(workspace.run(EXPORT), EXPORT)
            with serving(folder) as client:
                yield workspace, client, receiver.start()


def post(client, **events):
    answer = client.post("/v1/events", json=events)
    assert answer.status_code == 200, answer.text
    return answer.json()


def assert_as_in_the_batch(workspace, accounts):
    live = pl.DataFrame(accounts).select("user_id", "time", "risk")
    batch = workspace.score_at(live.drop("risk"))
    assert live["risk"].to_list() == pytest.approx(batch["risk"].to_list(), abs=1e-6)


def unflagged(workspace):
    return workspace.query(
        "MATCH (u:User {flagged: false}) WHERE u.label IS NULL "
        "RETURN u.id ORDER BY u.created_at DESC"
    ).to_series()


def test_posted_events_get_the_risks_of_the_batch_and_count_once(served):
    workspace, client, receiver = served
    assert workspace.webhooks.backlog().waiting == len(receiver.attempts) == 0  # a first scoring
    first = post(client, activity=EVERYTHING["activity"][:5], links=EVERYTHING["links"][:1])
    client.post("/v1/signups", json={"user_id": "new", "created_at": END.isoformat()})
    more = [
        {"source": name, "target": "stub", "time": END.isoformat()} for name in ("new", "stub2")
    ]
    events = EVERYTHING | {"contacts": EVERYTHING["contacts"] + more}
    answer = post(client, **events)
    assert first["new_events"] + answer["new_events"] == sum(map(len, events.values()))
    risks = {each["user_id"]: each["risk"] for each in answer["accounts"]}
    assert (risks["stub"], risks["new"] is None, len(set(risks.values())) > 20) == (
        None,
        False,
        True,
    )

    again = post(client, **events)
    assert (again["new_events"], [each["risk"] for each in again["accounts"]]) == (
        0,
        [*risks.values()],
    )
    assert_as_in_the_batch(workspace, answer["accounts"])
    client.service.refresh()  # the posts are now in the logs, and leave the inbox
    assert post(client, **events)["new_events"] == 0
    assert set(workspace.check(POSTS).new_rows.values()) == {0}


def test_a_burst_is_flagged_queued_and_announced_once(served):
    workspace, client, receiver = served
    client.service.publish()
    workspace.webhooks.deliver()
    user = workspace.established[0]
    events = burst(user, EXPORT, END)
    for _ in range(2):
        answer = post(client, **events)
        client.service.publish()
    [said] = (each for each in answer["accounts"] if each["user_id"] == user)
    assert said["flagged"] and len(said["reasons"]) == len(said["reason_codes"]) > 0
    assert workspace.review.queue_size() == len(workspace.review.queue())
    case = workspace.review.queue().row(by_predicate=pl.col("user_id") == user, named=True)
    assert (case["risk"], case["reason"]) == (said["risk"], said["reasons"][0])
    assert client.get(f"/v1/accounts/{user}").json()["risk"] == said["risk"]

    assert workspace.score().accounts.filter(user_id=user)["flagged"].item()
    workspace.webhooks.deliver()
    [event] = (data for data in receiver.data("account.flagged") if data["user_id"] == user)
    assert (event["source"], event["reason_codes"]) == ("live", said["reason_codes"])


def test_a_cleared_account_is_not_flagged_again_for_the_same_burst(served):
    workspace, client, _ = served
    client.service.refresh()
    user = workspace.established[1]

    def is_flagged(events):
        [own] = (each for each in post(client, **events)["accounts"] if each["user_id"] == user)
        return own["flagged"]

    assert is_flagged(events := burst(user, EXPORT, END))
    decided = workspace.review.decide(user, "normal", reason="An address book.", author="ann")
    client.service.publish()
    assert not is_flagged(events)
    workspace.review.undo(decided.recorded.values(), author="ann")
    client.service.publish()
    assert is_flagged(events)


def test_a_verdict_counts_for_the_neighbors_and_so_does_its_undo(served):
    workspace, client, _ = served
    client.service.refresh()
    user, *others = unflagged(workspace)[1:7]
    time = (END + timedelta(hours=2)).isoformat()
    events = {
        "contacts": [
            {"source": s, "target": t, "time": time}
            for o in others
            for s, t in ((user, o), (o, user))
        ],
        "links": [
            {"user_id": each, "kind": "Card", "value": "4242 4242 4242 4242", "time": time}
            for each in (user, *others)
        ],
    }

    def answer():
        client.service.publish()
        return [each for each in post(client, **events)["accounts"] if each["user_id"] == user]

    before = answer()
    decided = workspace.review.decide(others, "fraud", reason="A ring.", author="ann")
    after = answer()
    assert after[0]["risk"] > before[0]["risk"]
    assert_as_in_the_batch(workspace, after)
    workspace.review.undo(decided.recorded.values(), author="ann")
    assert answer()[0]["risk"] == before[0]["risk"]
    assert not any(b"4242424242424242" in f.read_bytes() for f in workspace.path.glob("inbox/*"))


def test_events_past_the_next_snapshot_get_the_risks_of_the_batch(served):
    workspace, client, _ = served
    source, target = unflagged(workspace)[10:12]
    time = (END + timedelta(days=120)).isoformat()
    answer = post(
        client, transfers=[{"source": source, "target": target, "time": time, "amount": 5}]
    )
    assert_as_in_the_batch(workspace, answer["accounts"])
