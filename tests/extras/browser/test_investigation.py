"""`tipoff dashboard` in a real Chromium."""

import polars as pl
import pytest
from playwright.sync_api import expect

from dashboard.graph.drawing import token
from tests.extras.browser.conftest import button, press_twice, reason, settled, tick, view

AUTHOR, COLLEAGUE, ANALYST = "one@example.com", "two@example.com", "lead@example.com"
TEAM = {
    "TIPOFF_DASHBOARD_SIGN_IN": "proxy",
    "TIPOFF_DASHBOARD_INVESTIGATORS": f"{AUTHOR},{COLLEAGUE}",
    "TIPOFF_DASHBOARD_ANALYSTS": ANALYST,
}
CY = "document.getElementById('cy')._cyreg.cy"
PLACES = f"Object.fromEntries({CY}.nodes().map(n => [n.id(), n.position()]))"


@pytest.fixture(scope="module")
def url(scored, serving, server):
    """The dashboard behind a sign-in proxy, whose header the browser sends itself."""
    server.run("MATCH (a:Alert) DETACH DELETE a")  # these tests work the cases on accounts
    with serving(scored, **TEAM) as url:
        yield url


@pytest.fixture
def page(new_page):
    return new_page(AUTHOR)


@pytest.fixture
def rings(scored, server):
    """Rings 1 and 2 in place of the scoring's. In each, a is known fraud, and b to d undecided."""
    server.run("MATCH (n) WHERE n:Ring OR n.id STARTS WITH 'ring' DETACH DELETE n")
    server.run(
        """UNWIND [1, 2] AS n
        CREATE (r:Ring {id: n, risk: 1.0 / n, score_kind: 'rank', ties: 'They share a card.'})
        WITH r, n UNWIND ['a', 'b', 'c', 'd'] AS name
        CREATE (:User {id: 'ring' + n + name, ring_id: n,
                       label: CASE name WHEN 'a' THEN 'fraud' END})
            -[:IN_RING {added_at: datetime({timezone: 'Z'})}]->(r)"""
    )

    def verdicts():
        rows = scored.review.verdicts().filter(pl.col("user_id").str.starts_with("ring"))
        return sorted(rows.select("user_id", "label").rows())

    return verdicts


def decide_account(page, url, user_id, label):
    page.goto(f"{url}/account?id={user_id}")
    reason(page).fill("Seen by a colleague")
    button(page, label).click()
    expect(page.get_by_text("for 1 account.")).to_be_visible()


def drawn_graph(page):
    frame = page.locator(".st-key-canvas iframe").element_handle().content_frame()
    frame.wait_for_function(f"document.getElementById('cy')?._cyreg && {CY}.zoom() != 1")
    return frame


def with_more_to_show(review, center):
    """A drawn account that has neighbors outside the drawing."""

    def drawn(*expanded):
        graph = review.neighborhood(center, paths=True, entities=True, expanded=expanded)
        return graph.accounts["user_id"]

    return next(name for name in drawn()[1:] if len(drawn(name)) > len(drawn()))


def test_from_the_queue_through_the_graph_to_a_verdict_in_neo4j(page, url, scored, server):
    first = scored.review.queue()["user_id"][0]
    page.goto(url)
    page.get_by_role("button", name="Review next case").click()
    expect(page.get_by_role("heading", name=first)).to_be_visible()
    assert page.url == f"{url}/account?id={first}"

    page.get_by_role("link", name="See its neighborhood").click()
    graph = drawn_graph(page)
    before = graph.evaluate(PLACES)
    node = f"{CY}.getElementById('{token(with_more_to_show(scored.review, first))}')"
    graph.locator("#cy").dblclick(position=graph.evaluate(f"{node}.renderedPosition()"))
    graph.wait_for_function(f"{CY}.nodes().length > {len(before)}")
    assert before.items() < graph.evaluate(PLACES).items()

    page.get_by_role("link", name="Give a verdict").click()
    page.get_by_role("textbox", name="Reason").fill("Tied to a ring")
    press_twice(page, "Fraud")
    expect(reason(page)).to_have_value("")
    expect(page.get_by_text("Recorded fraud for 1 account.")).to_be_visible()
    assert server.run(
        """MATCH (u:User)-[:HAS_VERDICT]->(v:Verdict)
        RETURN u.id AS id, u.label AS label, v.reason AS reason, v.author AS author"""
    ) == [{"id": first, "label": "fraud", "reason": "Tied to a ring", "author": AUTHOR}]
    expect(page.get_by_text("Undecided accounts closely tied to it")).to_be_visible()


def test_a_case_gets_a_note_and_is_snoozed(page, url, scored):
    page.goto(url)
    page.get_by_role("button", name="Review next case").click()
    page.get_by_role("button", name="Note").click()
    page.get_by_role("textbox", name="Note").fill("Asked the bank")
    page.get_by_role("button", name="Add the note").click()
    expect(page.locator(".event").get_by_text("Asked the bank")).to_be_visible()
    page.get_by_role("button", name="Snooze").click()
    page.get_by_role("button", name="Snooze 1 case").click()
    expect(page.locator(".heading").get_by_text("Snoozed to")).to_be_visible()
    expect(page.get_by_role("button", name="End the snooze")).to_be_visible()
    assert page.url.endswith(scored.review.queue(status="snoozed")["user_id"].item())


def test_a_row_of_the_queue_opens_its_account(page, url, scored):
    page.goto(url)
    view(page, 1)
    expect(page.get_by_role("heading", name=scored.review.queue()["user_id"][1])).to_be_visible()


def test_ticked_rows_get_one_verdict_though_a_colleague_changes_the_list(
    page, new_page, url, scored
):
    first, *ticked = scored.review.queue()["user_id"][:4]
    page.goto(url)
    for row in (1, 2, 3):
        tick(page, row)
        expect(button(page, f"Decide {row} ticked")).to_be_visible()
    button(page, "Decide 3 ticked").click()
    page.get_by_text("Normal", exact=True).click()
    reason(page).fill("One family")
    decide_account(new_page(COLLEAGUE), url, first, "Fraud")
    button(page, "Record for 3 accounts").click()
    expect(page.get_by_text("Recorded normal for 3 accounts.")).to_be_visible()
    recorded = scored.review.verdicts(standing=True).filter(reason="One family")
    assert sorted(recorded["user_id"]) == sorted(ticked)
    page.get_by_role("button", name="Undo").click()
    expect(page.get_by_text("Undid 3 verdicts.")).to_be_visible()
    assert scored.review.queue()["user_id"][:3].to_list() == ticked


def test_a_rings_form_is_recorded_once_and_the_next_ring_starts_clean(page, url, rings):
    overrule = page.get_by_text("Also overrule")
    page.goto(f"{url}/rings?ring=1")
    overrule.click()
    expect(page.get_by_text("and replaces the labels of 1 more.")).to_be_visible()
    button(page, "Next ring").click()
    expect(page.get_by_role("heading", name="Ring 2")).to_be_visible()
    expect(page.get_by_text("The verdict covers 3 undecided accounts.")).to_be_visible()
    reason(page).fill("One family")
    press_twice(page, "Normal")
    expect(page.get_by_text("Recorded normal for 3 accounts.")).to_be_visible()
    expect(page.get_by_role("button", name="Undo")).to_be_visible()
    expect(page.locator(".notice.warning")).to_have_count(0)
    assert rings() == [(f"ring2{name}", "normal") for name in "bcd"]


def test_the_menu_leads_from_a_ring_back_to_the_list(page, url, rings):
    page.goto(f"{url}/rings?ring=1")
    expect(page.get_by_role("heading", name="Ring 1")).to_be_visible()
    page.get_by_role("link", name="Rings").click()
    expect(button(page, "Review next ring")).to_be_visible()
    page.go_back()
    expect(page.get_by_role("heading", name="Ring 1")).to_be_visible()


def test_a_rings_form_outlasts_a_look_at_a_member_and_a_conflict(page, new_page, url, rings):
    page.goto(f"{url}/rings")
    button(page, "Review next ring").click()
    expect(page.get_by_role("heading", name="Ring 1")).to_be_visible()
    tick(page, 1)
    expect(page.get_by_text("For the 1 exception")).to_be_visible()
    reason(page).fill("One card")
    view(page, 2)
    expect(page.get_by_role("heading", name="ring1c")).to_be_visible()
    page.go_back()
    expect(page.get_by_text("The verdict covers 2 undecided accounts.")).to_be_visible()
    expect(reason(page)).to_have_value("One card")
    settled(page)

    decide_account(new_page(COLLEAGUE), url, "ring1c", "Normal")
    button(page, "Fraud").click()
    expect(page.get_by_text(f"{COLLEAGUE} marked ring1c normal")).to_be_visible()
    assert rings() == [("ring1c", "normal"), ("ring1d", "fraud")]
    settled(page)
    button(page, "Fraud").click()
    expect(reason(page)).to_have_value("")
    assert rings() == [("ring1c", "fraud"), ("ring1c", "normal"), ("ring1d", "fraud")]

    button(page, "All rings").click()
    button(page, "Review next ring").click()
    expect(page.get_by_role("heading", name="Ring 2")).to_be_visible()


def test_a_viewer_gets_the_fonts_of_the_icons(new_page, url):
    page = new_page("guest@example.com")
    with page.expect_response(lambda response: "MaterialSymbols" in response.url) as font:
        page.goto(url)
    assert font.value.status == 200
    expect(page.get_by_text("who may look but not decide")).to_be_visible()


def test_an_export_is_only_for_those_signed_in(new_page, url, scored):
    page = new_page(ANALYST)
    page.goto(url)
    with page.expect_download() as started:
        page.get_by_role("button", name="Export").click()
    # Chromium leaves the added header off a download, which a real proxy would not.
    export = page.request.get(started.value.url).text()
    assert len(export.splitlines()) == 1 + scored.review.queue_size()
    assert [new_page().request.get(at).status for at in (url, started.value.url)] == [403, 403]
    assert new_page(AUTHOR).request.get(started.value.url).status == 403
