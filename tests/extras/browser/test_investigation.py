"""`tipoff dashboard` in a real Chromium."""

from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from dashboard.graph.drawing import token

AUTHOR = "investigator@example.com"
CY = "document.getElementById('cy')._cyreg.cy"
PLACES = f"Object.fromEntries({CY}.nodes().map(n => [n.id(), n.position()]))"


@pytest.fixture(scope="module")
def url(scored, serving, server):
    """The dashboard behind a sign-in proxy, whose header the browser sends itself."""
    server.run("MATCH (a:Alert) DETACH DELETE a")  # these tests work the cases on accounts
    with serving(scored, TIPOFF_DASHBOARD_SIGN_IN="proxy") as url:
        yield url


@pytest.fixture
def page(browser):
    headers, size = {"X-Forwarded-Email": AUTHOR}, {"width": 1440, "height": 1000}
    with browser.new_context(extra_http_headers=headers, viewport=size) as context:
        hosts = set()
        context.on("request", lambda request: hosts.add(urlsplit(request.url).hostname))
        yield context.new_page()
    assert hosts - {None} == {"127.0.0.1"}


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


def click_cell(page, x, row):
    """A table is a canvas, so its cells are found by position."""
    expect(page.get_by_test_id(f"glide-cell-2-{row}")).to_be_attached()
    table, position = page.get_by_test_id("stDataFrame"), {"x": x, "y": 50 + 30 * row}
    table.hover(position=position)
    table.click(position=position, delay=100)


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
    page.get_by_role("button", name="Fraud", exact=True).click()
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
    expect(page.get_by_role("button", name="End the snooze")).to_be_visible()
    assert page.url.endswith(scored.review.queue(status="snoozed")["user_id"].item())


def test_a_row_of_the_queue_opens_its_account(page, url, scored):
    page.goto(url)
    click_cell(page, 62, row=1)
    expect(page.get_by_role("heading", name=scored.review.queue()["user_id"][1])).to_be_visible()


def test_two_ticked_rows_get_one_verdict_that_can_be_undone(page, url, scored):
    before = scored.review.queue_size()
    page.goto(url)
    for row in (0, 1):
        click_cell(page, 16, row)
        expect(page.get_by_role("button", name=f"Decide {row + 1} ticked")).to_be_visible()
    page.get_by_role("button", name="Decide 2 ticked").click()
    page.get_by_text("Normal", exact=True).click()
    page.get_by_role("textbox", name="Reason").fill("One family")
    page.get_by_role("button", name="Record for 2 accounts").click()
    expect(page.get_by_text(f"of {before - 2}.")).to_be_visible()
    page.get_by_role("button", name="Undo").click()
    expect(page.get_by_text("Undid 2 verdicts.")).to_be_visible()
    assert scored.review.queue_size() == before


def test_an_export_is_only_for_those_signed_in(page, url, scored, browser):
    page.goto(url)
    with page.expect_download() as started:
        page.get_by_role("button", name="Export").click()
    # Chromium leaves the added header off a download, which a real proxy would not.
    export = page.request.get(started.value.url).text()
    assert len(export.splitlines()) == 1 + scored.review.queue_size()
    with browser.new_context() as stranger:
        assert [stranger.request.get(at).status for at in (url, started.value.url)] == [403, 403]
