"""A post's few cells are looked at in Python, which must give what Polars gives for many."""

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tipoff.inputs.hashing import hashed
from tipoff.inputs.identity import keys_of
from tipoff.inputs.posts import Layout, read_posted
from tipoff.inputs.raw_table import Origin, RawTable
from tipoff.inputs.times.iso import parse_like_the_first
from tipoff.inputs.values import FEW
from tipoff.inputs.values.amounts import read_currencies
from tipoff.inputs.values.entities import NORMALIZERS, normalized_kinds, normalized_values
from tipoff.inputs.values.profile import StoredProfile, Traits
from tipoff.settings import Settings
from tipoff.store.privacy import Privacy

PIECES = [
    *(
        "4242424242424242",
        "4242 4242 4242 4242",
        "424242",
        "****",
        "xxxx",
        "Ending in 1234",
        "12.0",
    ),
    *(
        "123-45-6789",
        "sk_live_abcdefghijkl",
        "A.b+c@GMail.com",
        "<",
        ">",
        "mailto:",
        "0xABCDEF0123456789",
    ),
    *(
        "10.0.0.1",
        ":80",
        "127.0.0.1",
        "::1",
        ",",
        "pm_1NkXyZ2eAbCdEfGh",
        "1.2E+17",
        "unknown",
        "NA",
    ),
    *("True", "'", " ", "\n", "-", "e\u0301", "\u0664", "İ", "a", "B", "7"),
]
CELLS = st.none() | st.lists(st.sampled_from(PIECES), max_size=3).map("".join)


def times(cells):
    return parse_like_the_first(cells, "Europe/Berlin")


def currencies(cells):
    return read_currencies(RawTable.of(Origin("activity", "", len(cells)), cells.to_frame()), "c")


@pytest.mark.parametrize(
    ("read", "cells"),
    [
        (times, ["2025-03-01T09:30:00Z", "2025-07-01T23:59:59Z"]),
        (times, ["2025-03-01 09:30:00.123+00:00", "2025-07-01 00:00:00.001+00:00"]),
        (times, ["2025-03-01T09:30:00Z", "2025-03-01T09:30:00"]),
        (times, ["2025-03-01T09:30:00Z", "2025-02-30T09:30:00Z"]),
        (times, ["2025-03-01T09:30:00Z", "0999-03-01T09:30:00Z"]),
        (times, [None, "2025-03-01T09:30:00Z"]),
        (currencies, ["EUR", None, "JPY"]),
        (currencies, ["EUR", "eur", "£", "N/A"]),
        (normalized_kinds, ["card", None, "ip_address"]),
        (normalized_kinds, ["card", "e-mail", "IP address"]),
    ],
)
def test_a_few_cells_are_read_as_many_are(read, cells):
    few, many = (read(pl.Series("c", cells * n, pl.String)) for n in (1, FEW))
    assert few.equals(many.head(len(cells)), check_dtypes=True, check_names=True)


@given(st.lists(CELLS, min_size=2, max_size=3), st.sampled_from([*NORMALIZERS, "device", "ssn"]))
def test_a_few_entities_are_spelled_and_masked_as_many_are(tmp_path_factory, cells, kind):
    privacy = Privacy(tmp_path_factory.getbasetemp() / "none.json", Settings(card_key="k" * 32))
    few, many = (
        privacy.concealed(
            normalized_values(kind, pl.Series(f"entity_{kind}", cells * n, pl.String), Settings())
            .alias(f"entity_{kind}")
            .to_frame()
        )
        for n in (1, FEW)
    )
    assert few.equals(many.head(len(cells)))


@given(CELLS, CELLS, st.sampled_from(["Declined", "paid", " OK", None]), st.sampled_from("+-"))
def test_a_few_posted_rows_are_read_and_told_apart_as_many_are(card, note, status, sign):
    profile = StoredProfile(
        attributes={"attribute_note": pl.String()}, traits={"attribute_note": Traits(settled=True)}
    )
    row = {"event_id": "e", "source": "Ann@Example.com", "merchant": "Shop", "kind": "Refund"}
    row |= {"time": "2025-03-01T09:30:00Z", "amount": f"{sign}20.00", "status": status}
    row |= {"card": card, "note": note}
    few, many = (
        read_posted("transfers", [row] * n, Settings(), Layout(links={"card": "card"}), profile)
        for n in (1, FEW + 1)
    )
    for table, rows in few.items():
        alike = many[table].unique(maintain_order=True)
        assert rows.equals(alike)
        assert set(keys_of(table, rows).tolist()) == set(keys_of(table, many[table]).tolist())


def test_only_a_null_has_no_hash_and_only_equal_values_share_one():
    texts, numbers = pl.Series(["", "0", None, "a", "a"]), pl.Series([0.0, 1.0, None, -0.0, -1.0])
    for found, same in zip(hashed([texts, numbers]), [(3, 4), (0, 3)], strict=True):
        assert (found == 0).tolist() == [False, False, True, False, False]
        assert found[same[0]] == found[same[1]] and len(set(found)) == 4
