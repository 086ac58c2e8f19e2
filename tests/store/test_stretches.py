from hypothesis import given
from hypothesis import strategies as st

from tests.tables import contacts, day
from tipoff.store.stretches import stretches

events = st.dictionaries(
    st.tuples(st.sampled_from("ab"), st.integers(0, 12)),
    st.sampled_from(["add", "delete"]),
    min_size=1,
)


@given(events)
def test_stretches_match_a_replay_in_time_order(events):
    expected, live = [], {}
    for (target, when), action in sorted(events.items()):
        if action == "add":
            live.setdefault(target, day(when))
        elif target in live:
            expected.append(("u", target, live.pop(target), day(when), False))
    expected += [("u", target, added, None, True) for target, added in live.items()]
    table = contacts(*(("u", target, when, action) for (target, when), action in events.items()))
    assert sorted(stretches(table).rows()) == sorted(expected)


def test_an_add_and_a_delete_at_one_instant_leave_the_contact_as_it_was():
    both = [("a", "b", 5), ("a", "b", 5, "delete")]
    assert stretches(contacts(*both)).rows() == [("a", "b", day(5), day(5), False)]
    assert stretches(contacts(("a", "b", 1), *both)).rows() == [
        ("a", "b", day(1), day(5), False),
        ("a", "b", day(5), None, True),
    ]
