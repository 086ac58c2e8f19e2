from dataclasses import asdict
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.detectors.sessions.logs import NO_LABELS, SETTINGS, browsing, labels, read, session
from tests.detectors.wording import assert_quotable
from tipoff.detectors.sessions import LiveSessions, SessionModel
from tipoff.detectors.sessions.features import LiveActions
from tipoff.detectors.sessions.features.history import QUARANTINE, FinishedSession, SessionHistory
from tipoff.detectors.sessions.features.tokens import Bag
from tipoff.detectors.sessions.reasons import CODES
from tipoff.settings import Settings


def visit(name, day, taste, actions=20):
    return browsing(name, "u0", day, taste, np.random.default_rng(day), actions)


def scored(model, *actions, known=NO_LABELS, **options):
    scores = model.score(read(*actions, **options), known, SETTINGS)
    return {row["session_id"]: row for row in scores.sessions.to_dicts()}


@pytest.fixture
def own(web):
    return web.filter(user_id="u0")


def test_an_intruder_is_challenged_throughout_a_run_and_the_returning_owner_is_not(swap_model, own):
    run = [visit(f"thief{n}", 20 + n, "thief") for n in range(4)]
    rows = scored(swap_model, own, *run, visit("back", 25, "u0"))
    assert all(rows[f"thief{n}"]["flagged"] for n in range(4))
    assert any('"thief-' in reason for reason in rows["thief0"]["reasons"])
    assert not rows["back"]["flagged"]
    assert rows["back"]["score_kind"] == "rank"


def test_reasons_state_what_a_person_can_count(swap_model, own):
    rushed = session("s", "u0", 20, [(n / 2, "all-1.example" if n % 4 else "x") for n in range(40)])
    row = scored(swap_model, own, rushed)["s"]
    said = dict(zip(row["reason_codes"], row["reasons"], strict=True))
    earlier = "the owner's 14 earlier sessions"
    assert said["session_new_actions"] == f'10 of its 40 actions never occur in {earlier}: "x".'
    assert '30 of its 40 actions are "all-1.example" (75%, ' in said["session_frequent_action"]


def test_reasons_are_quotable(panel, panel_model):
    actions, contacts, known = panel
    scores = panel_model.score(read(actions, contacts=contacts), known, SETTINGS)
    flagged = scores.sessions.filter("flagged")
    assert_quotable(flagged, CODES)
    assert (flagged["reason_codes"].list.get(0) != "no_single_fact").mean() > 0.8
    assert flagged["reason_codes"].explode().n_unique() >= 5


def test_a_label_decides_what_enters_the_profile(swap_model, own):
    names = [f"new{n}" for n in range(4)]
    log = [own, *(visit(name, 20 + n, "hobby") for n, name in enumerate([*names, "next"]))]
    assert not scored(swap_model, *log, known=labels(owner=names))["next"]["flagged"]
    assert scored(swap_model, *log, known=labels(intruder=names))["next"]["flagged"]


def test_a_doubtful_session_waits_and_a_challenged_one_never_enters():
    history, outcomes = SessionHistory(), {5: (2.0, False), 6: (9.0, True)}
    for n in range(QUARANTINE + 10):
        history.add(
            FinishedSession(str(n), Bag(None, None, n, n), "", *outcomes.get(n, (-3.0, False)))
        )
    assert [bag.start for bag in history.profile(9)] == [0, 1, 2, 3, 4, 7, 8]
    assert [bag.start for bag in history.profile(99)][4:7] == [4, 5, 7]


def test_a_first_session_is_neutral_and_says_so(swap_model):
    strict = Settings(session_false_alarm_budget=0.99)
    first = read(session("s", "new", 0, [(0, "a"), (70, "b")]))
    row = swap_model.score(first, NO_LABELS, strict).sessions.row(0, named=True)
    assert (row["risk_by_minute"], row["flagged"]) == ([0.5, 0.5], False)
    assert "no earlier session" in row["reasons"][0]


def posted(actions):
    columns = actions.select(pl.col("time").dt.epoch("us"), "action", "target")
    return LiveActions(actions["session_id"][0], actions["user_id"][0], *map(list, columns))


def test_no_sessions_and_no_pasts_are_no_trouble(swap_model, own):
    nothing = read(own.clear())
    scores = swap_model.score(nothing, NO_LABELS, SETTINGS)
    assert scores.sessions.is_empty()
    live = LiveSessions(swap_model, nothing, NO_LABELS, scores, SETTINGS)
    for actions in own.partition_by("session_id", maintain_order=True):
        live.finish(posted(actions))
    assert live.risk(posted(visit("s", 20, "thief"))).challenge


def test_a_session_that_is_not_over_is_no_part_of_the_past(swap_model, own):
    now = visit("now", 20, "hobby")
    overlapping = session("open", "u0", 19, [(0, "hobby-1.example"), (90_000, "hobby-2.example")])
    later = visit("later", 21, "hobby")
    known = labels(owner=["open", "later"])
    with_them = scored(swap_model, own, now, overlapping, later, known=known)
    assert with_them["now"] == scored(swap_model, own, now)["now"]


def test_the_last_look_sees_all_of_a_short_or_a_long_session(swap_model, own):
    short = session("s", "u0", 20, [(n, f"odd{n}") for n in range(9)])
    row = scored(swap_model, own, short)["s"]
    assert (row["challenge_at_minute"], row["risk_by_minute"]) == (1, [row["risk"]])
    late = session("s", "u0", 20, [(2400 + n / 2, f"odd{n}") for n in range(100)])
    usual = visit("s", 20, "u0", actions=5)
    row = scored(swap_model, own, usual, late)["s"]
    assert (row["challenge_at_minute"], len(row["risk_by_minute"])) == (41, 25)


def test_the_budget_is_for_the_whole_session(swap_model, web):
    scores = swap_model.score(read(web), NO_LABELS, Settings(session_false_alarm_budget=0.05))
    rows = scores.sessions.filter(~pl.col("session_id").str.ends_with("-0"))
    assert 0.01 < rows["flagged"].mean() < 0.09
    over = rows["risk_by_minute"].list.max() > scores.threshold.risk
    assert over.to_list() == rows["flagged"].to_list()


def test_a_minutes_risk_knows_nothing_of_what_follows(panel, panel_model):
    actions, contacts, _ = panel
    own = actions.filter(user_id=actions["user_id"][0]).sort("time")
    last = own["session_id"][-1]
    cut = own.filter(session_id=last)["time"].min() + timedelta(minutes=4)
    whole, part = (
        scored(panel_model, log, contacts=contacts)[last]["risk_by_minute"]
        for log in (own, own.filter(pl.col("time") < cut))
    )
    assert len(whole) > len(part) > 1
    assert whole[: len(part)] == pytest.approx(part)


def test_neither_row_order_nor_ids_nor_dates_matter(swap_model, web):
    def renamed(name):
        return pl.col(name).str.reverse() + "x"

    other = web.sample(fraction=1, shuffle=True, seed=1).with_columns(
        renamed("session_id"), renamed("user_id"), pl.col("time") + timedelta(weeks=30)
    )
    first = swap_model.score(read(web), NO_LABELS, SETTINGS).sessions
    second = SessionModel.fit(read(other), NO_LABELS, SETTINGS)
    assert_frame_equal(
        first.select(renamed("session_id"), "risk_by_minute", "reasons"),
        second.score(read(other), NO_LABELS, SETTINGS).sessions.select(
            "session_id", "risk_by_minute", "reasons"
        ),
    )


def test_live_gives_the_batchs_numbers(swap_model, own):
    tastes = ["thief", "thief", "u0", "thief", "u0"]
    visits = [visit(f"v{n}", 20 + n, taste) for n, taste in enumerate(tastes)]
    batch = scored(swap_model, own, *visits)
    scores = swap_model.score(read(own, visits[0]), NO_LABELS, SETTINGS)
    # The second visit was loaded after the last scoring.
    live = LiveSessions(swap_model, read(own, *visits[:2]), NO_LABELS, scores, SETTINGS)
    for n, actions in enumerate(visits):
        said, row = asdict(live.risk(posted(actions))), batch[f"v{n}"]
        assert said.pop("challenge") == row["flagged"]
        assert [fact.sentence for fact in said.pop("reasons")] == row["reasons"]
        assert said == {name: pytest.approx(row[name]) for name in said}
        if n > 1:
            live.finish(posted(actions))
            live.finish(posted(actions))


def test_a_look_after_every_action_challenges_only_what_the_budget_allows_for(swap_model, own):
    scores = swap_model.score(read(own), NO_LABELS, SETTINGS)
    live = LiveSessions(swap_model, read(own), NO_LABELS, scores, SETTINGS)
    stray = [(n, f"odd{n}") for n in range(9)]
    usual = [(10 + n, f"{'u0' if n % 2 else 'all'}-{n // 2 % 8}.example") for n in range(48)]
    begun, minute = (session("s", "u0", 20, steps) for steps in (stray, stray + usual))
    assert live.risk(posted(begun), ended=True).challenge
    assert not live.risk(posted(begun), ended=False).challenge
    assert not live.risk(posted(minute), ended=True).challenge
    goes_on = session("s", "u0", 20, [*stray, (61, "odd9")])
    assert live.risk(posted(goes_on), ended=False).challenge_at_minute == 1


def test_live_gives_the_batchs_numbers_with_targets_and_labels(panel, panel_model):
    actions, contacts, known = panel
    sessions = read(actions, contacts=contacts)
    scores = panel_model.score(sessions, known, SETTINGS)
    live = LiveSessions(panel_model, sessions, known, scores, SETTINGS)
    for row in scores.sessions.gather_every(18).to_dicts():
        said = live.risk(posted(actions.filter(session_id=row["session_id"]).reverse()))
        assert said.risk_by_minute == pytest.approx(row["risk_by_minute"])
        assert said.likelier == row["likelier"]
        assert [fact.sentence for fact in said.reasons] == row["reasons"]
