import pytest

from tipoff.cli.console import time_left


@pytest.mark.parametrize(
    ("reports", "total", "said"),
    [
        ([(0, 0), (10, 1)], 4, "about 30 s left"),
        ([(0, 0), (60, 1)], 11, "about 10 min left"),
        ([(0, 0), (30, 1), (35, 2)], 6, "about 20 s left"),  # a slow start is forgotten
        ([(0, 0), (10, 1), (10, 2), (20, 3), (20, 4)], 8, "about 20 s left"),  # two at a time
        ([(0, 2), (10, 3)], 5, "about 20 s left"),
        ([(10, 0)], 4, ""),
        ([(0, 0), (10, 4)], 4, ""),
        ([(10, 0)], None, ""),
    ],
)
def test_the_time_left_follows_from_the_pace_of_late(reports, total, said):
    assert time_left(reports, total) == said
