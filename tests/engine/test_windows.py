"""The window kernel, against plain Python on the rows of each window."""

from statistics import mean

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tipoff.clock import DAY, NEVER
from tipoff.engine.timelines import Rows, ints, median
from tipoff.engine.windows import FUNCTIONS, SUM, Aggregate, Sums

LENGTHS = [1, 4, NEVER]
PLAIN = {
    "count": len,
    "sum": sum,
    "mean": lambda values: mean(values) if values else np.nan,
    "min": lambda values: min(values, default=np.nan),
    "max": lambda values: max(values, default=np.nan),
    "distinct": lambda values: len(set(values)),
}
events = st.lists(st.tuples(st.integers(0, 2), st.integers(0, 12), st.integers(-3, 3)), max_size=90)


def rows_of(events):
    return Rows.of(*np.array(events).reshape(-1, 3).T)


@pytest.mark.parametrize("function", FUNCTIONS)
@given(loaded=events, posts=st.lists(events, max_size=3))
def test_a_window_is_of_its_rows_in_whatever_order_they_came(function, loaded, posts):
    aggregate = Aggregate(rows_of(loaded), FUNCTIONS.index(function), ints(LENGTHS))
    for post in posts:
        aggregate.update(rows_of(post))
    everything = [*loaded, *(event for post in posts for event in post)]

    def expected(key, time, length):
        inside = [(t, v) for k, t, v in everything if k == key and time - length < t <= time]
        if function == "since_last":
            return (time - max(inside)[0]) / DAY if inside else np.nan
        return PLAIN[function]([value for _, value in inside])

    questions = [(key, time) for key in range(4) for time in range(-1, 18)]
    found = aggregate.at(*map(ints, zip(*questions, strict=True)))
    np.testing.assert_allclose(found, [[expected(*q, each) for each in LENGTHS] for q in questions])


@given(st.lists(st.integers(-4, 4).map(float), min_size=1))
def test_the_median_is_numpys(values):
    assert median(np.array(values), len(values)) == np.median(values)


@pytest.mark.parametrize("huge", [[1e18], [1e300, 1e150], [1e18, -1e18]])
def test_a_sum_keeps_small_amounts_that_follow_a_huge_one(huge):
    amounts = [*huge, *[0.25] * 100]
    rows = Rows.of([0] * len(amounts), range(len(amounts)), amounts)
    lengths, question = ints([1, 37, 100]), (ints([0]), ints([len(amounts) - 1]))
    declared, of_transfers = Aggregate(rows, SUM, lengths), Sums(rows)
    assert declared.at(*question).tolist() == [[0.25, 9.25, 25]]
    assert of_transfers.at(*question, lengths)[0].tolist() == [[0.25, 9.25, 25]]
