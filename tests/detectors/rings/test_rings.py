from datetime import timedelta
from itertools import permutations

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.detectors.wording import assert_plain, assert_quotable
from tests.tables import contacts, day, links, transfers, users
from tipoff.detectors.rings.grouping import _cohesion
from tipoff.detectors.rings.identity import KNOWN, remember, ring_ids
from tipoff.detectors.rings.reasons import CODES
from tipoff.simulation import simulate

BYSTANDERS = {f"x{n}": n for n in range(300)}


@pytest.fixture(scope="module")
def year():
    return simulate(3_000, seed=4, fraud_rate=0.12, bursts=True, payments=True)


def town(names, *uses, **tables):
    """These accounts, made over two days, among others who each have a card of their own."""
    made = {name: 100 + 1.99 * n / len(names) for n, name in enumerate(names)}
    own = [(name, "card", f"own-{name}", when) for name, when in BYSTANDERS.items()]
    return {"users": users(**made, **BYSTANDERS), "links": links(*own, *uses), **tables}


def named(prefix, size):
    return [f"{prefix}{n:03}" for n in range(size)]


def members(found):
    return [set(ring["user_id"]) for ring in found.members.partition_by("ring_id")]


def test_a_ring_says_what_ties_it_and_when_each_member_joined(find):
    ring = named("r", 14)
    uses = [(r, "card", f"c{n % 3}", 110 + n) for n, r in enumerate(ring)]
    uses += [("r000", "card", "c1", 130), ("r001", "card", "c2", 130)]
    rows = find(town(ring, *uses), [("r003", None, True, True)]).members
    assert set(rows["user_id"]) == set(ring)
    assert rows["ties"][0] == "14 accounts, made within 45 hours, share 3 cards."
    assert rows["reasons"][0].to_list() == [
        "All 14 are linked by 3 shared cards: c1 (6 members), c0 (5 members) and c2 (5 members).",
        "1 of the 14 is labeled fraud.",
    ]
    assert rows.filter(user_id="r013")["joined_at"].item() == day(123)


def test_a_hub_and_a_chain_of_friends_are_no_rings(find):
    everyone = [(name, "ip", "carrier", 400) for name in BYSTANDERS]
    seller = transfers(*((name, "shop", 400 + n, 5) for n, name in enumerate(BYSTANDERS)))
    friends = contacts(("x1", "x100", 400), ("x100", "x200", 400))
    assert members(find(town(["shop"], *everyone, transfers=seller, contacts=friends))) == []


def test_payments_counterparties_and_timing_each_tie_a_ring(find):
    payers, funded, raiders = named("p", 3), named("f", 8), named("t", 4)
    cycle = [(a, b, 200, 50) for a, b in zip(payers, [*payers[1:], payers[0]], strict=True)]
    gifts = [("outsider", name, 200 + n, 5) for n, name in enumerate(funded)]
    crowd = [(x, "page", f"p{p}", 301.5 + n) for p in range(4) for n, x in enumerate(BYSTANDERS)]
    raids = [(t, "page", f"p{p}", 210.3 + p) for p in range(4) for t in raiders]
    tables = town(payers + funded + raiders, *crowd, *raids, transfers=transfers(*cycle, *gifts))
    rings = find(tables).members.filter(~pl.col("user_id").str.starts_with("x"))
    said = rings.group_by("ring_id").agg(pl.min("user_id"), pl.col("reasons").first().list.first())
    assert dict(said.drop("ring_id").rows()) == {
        "p000": "All 3 are linked by 3 payments among themselves.",
        "f000": "All 8 are linked by 1 outside account that few others deal with: outsider.",
        "t000": "All 4 acted on the same 4 targets within an hour of one another.",
    }


def test_a_group_that_is_too_large_is_split(find):
    chain = named("r", 450)
    uses = [(r, "card", f"c{n // 2 + step}", 110) for n, r in enumerate(chain) for step in (0, 1)]
    found = members(find(town(chain, *uses)))
    assert max(map(len, found)) <= 200
    assert set().union(*found) == set(chain)


def test_labels_and_risks_rank_rings_and_never_shape_them(find):
    first, second = named("a", 6), named("b", 6)
    tables = town(first + second, *((r, "card", r[0], 110) for r in first + second))
    for top, evidence in (
        (first, [("a000", None, True, True)]),
        (second, [("b000", None, True, True)]),
        (second, [("a000", 0.1, None, None), ("b000", 0.9, None, None)]),
    ):
        found = members(find(tables, evidence))
        assert found[0] == set(top)
        assert set().union(*found) == {*first, *second}


def test_planted_rings_are_found_whole_and_near_the_top_without_labels(find, year):
    rings = find(year.tables).members
    rows = rings.join(year.truth, on="user_id", maintain_order="left")
    planted = year.truth.drop_nulls("ring")
    top = rows.filter(pl.col("ring_id") <= 2 * planted["ring"].n_unique())
    assert top["ring"].count() >= 0.9 * len(planted)
    assert rows.filter(pl.col("ring").count().over("ring_id") > 0)["ring"].null_count() <= 3
    assert set(rings["score_kind"]) == {"rank"}
    assert_quotable(rings, CODES)
    assert_plain(set(rings["ties"]))


def test_with_labels_the_risk_of_an_unlabeled_ring_is_its_share_of_fraud(find, year):
    truth = year.truth.select("user_id", fraud=pl.col("label") == "fraud")
    rings = find(year.tables).members.join(truth, on="user_id")
    taught = rings.filter(pl.col("ring_id") % 2 == 0)
    evidence = [(user, None, fraud, fraud) for user, fraud in taught["user_id", "fraud"].rows()]
    rest = find(year.tables, evidence).members.join(truth, on="user_id")
    rest = rest.join(taught, on="user_id", how="anti")
    assert set(rest["score_kind"]) == {"probability"}
    assert rest["ring_risk"].mean() == pytest.approx(rest["fraud"].mean(), abs=0.05)


def test_rings_keep_their_ids_over_a_day_whatever_the_order_of_rows(find, year):
    then = year.tables["users"]["created_at"].max() - timedelta(days=1)
    yesterday = {
        name: year.tables[name].filter(pl.col("created_at" if name == "users" else "time") <= then)
        for name in ("users", "contacts", "transfers", "links")
    }
    before = find(yesterday)
    after = find(year.tables, known=before.known).members
    ids = before.members["ring_id"].unique()
    assert ids.is_in(after["ring_id"].implode()).mean() >= 0.95
    shuffled = {name: rows.reverse() for name, rows in yesterday.items()}
    assert_frame_equal(find(shuffled).members, before.members)


def test_cohesion_on_the_edge_of_rounding_is_the_same_in_any_order():
    groups = pl.DataFrame({"node": range(4), "group": 0})
    pairs = [(0, 1, 0.471), (0, 2, 0.7), (0, 3, 0.388), (0, 4, 0.3), (0, 5, 1.341)]
    tables = (
        pl.DataFrame(rows, ["a", "b", "strength"], orient="row") for rows in permutations(pairs)
    )
    (found,) = {_cohesion(rows, groups).filter(node=0)["cohesion"].item() for rows in tables}
    assert found == pytest.approx(1.559 / 3.2, abs=1e-6)


def test_an_id_follows_most_of_its_members_and_is_never_reused():
    def ids(known, *groups):
        rows = [(n, user) for n, group in enumerate(groups) for user in group]
        rows = pl.DataFrame(rows, ["group", "user_id"], orient="row")
        numbers = ring_ids(rows, known)
        return numbers["ring_id"].to_list(), remember(rows.join(numbers, on="group"), known)

    first, known = ids(KNOWN.to_frame(), "abcde", "fgh", "ijkl")
    assert first == [1, 2, 3]
    assert ids(known, "de", "abcxyz", "ij", "kl")[0] == [4, 1, 5, 6]
    merged, known = ids(known, "abcdefgh")
    assert merged == [1]
    assert ids(known, "xyz", "ijkl")[0] == [4, 3]


def test_a_ring_reaches_the_files_and_the_graph_and_its_new_member_opens_a_case(
    workspace, tmp_path
):
    ring = named("r", 5)
    uses = [(name, "device", "d1", 110) for name in ring]
    workspace.run(town(ring, *uses, contacts=contacts(("x0", "x1", 1))), tmp_path)
    rows = pl.read_csv(tmp_path / "rings.csv")
    assert rows.columns[:5] == ["ring_id", "user_id", "ring_risk", "size", "ties"]
    assert rows.select("ring_id", "user_id").rows() == [(1, name) for name in ring]
    in_rings = pl.read_csv(tmp_path / "accounts.csv", infer_schema=False).drop_nulls("ring_id")
    assert set(in_rings["user_id"]) == set(ring)

    workspace.review.decide(ring[:3], "fraud", reason="One device.", author="ann")
    workspace.load({"users": users(late=300), "links": links(("late", "device", "d1", 301))})
    workspace.score()
    graph = """MATCH (u:User {id: 'late'})-[joined:IN_RING]->(r:Ring)
        RETURN r.id, u.ring_id, r.size, joined.joined_at, r.reason_codes AS codes"""
    assert workspace.query(graph).rows() == [
        (1, 1, 6, day(301), ["ring_shared_entity", "ring_known_fraud"])
    ]
    cases = """MATCH (u:User)-[:HAS_CASE]->(c {source: 'joined-decided-ring'})
        RETURN u.id, c.reason"""
    assert workspace.query(cases).rows() == [
        ("late", "Joined ring 1 after 3 of its 5 members were found to be fraud.")
    ]
