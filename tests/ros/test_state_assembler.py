import pytest

from pclf_controller.ros.messages.state_assembler import StateAssembler


def heard(assembler, entry, time):
    """Give one entry, whose value is its time."""
    assembler.put([0, 1, 2], [time if i == entry else None for i in range(3)], time)
    return assembler.take(time)


def test_one_state_comes_of_each_complete_set_with_the_age_of_its_oldest_part():
    assembler = StateAssembler(3, [0, 1], dt=10)
    assert [heard(assembler, 0, 1), heard(assembler, 1, 2)] == [None, None]
    assert assembler.missing() == [2]
    heard(assembler, 0, 2.5)
    assembler.put([2], [7.0], 0.5)
    assert heard(assembler, 0, 3) == ([3, 2, 7], 2, 2.5)
    assert assembler.missing() == []
    assert [heard(assembler, 0, 4), heard(assembler, 0, 5), assembler.missing()] == [
        None,
        None,
        [1],
    ]
    assert heard(assembler, 1, 6).values == [5, 6, 7]


def test_a_message_with_none_of_ours_counts_for_nothing():
    assembler = StateAssembler(1, [0], dt=1)
    assembler.put([0], [1.0], 0)
    assembler.take(0)
    assembler.put([0], [None], 1)
    assert assembler.take(1) is None


def test_a_bad_part_a_rewind_and_a_clearing_are_not_bridged():
    for spoil in (lambda a: a.drop([1]), lambda a: a.take(5), lambda a: a.clear()):
        assembler = StateAssembler(2, [0], dt=1)
        assembler.put([1], [1.0], 9)
        spoil(assembler)
        assembler.put([0], [1.0], 10)
        assert (assembler.take(10), assembler.missing()) == (None, [1])


@pytest.mark.parametrize("lost", [0, 1, 8, 9])
def test_drivers_that_publish_together_are_paired_within_their_sample(lost):
    assembler, states = StateAssembler(3, [0, 1], dt=1), []
    assembler.put([2], [0.0], 0)
    for k in range(20):
        if k != lost and (state := heard(assembler, k % 2, k // 2 + 0.05 * (k % 2))):
            states.append(state.values)
    assert len(states) >= 9 and all(round(b - a, 9) == 0.05 for a, b, _ in states[-4:])


def test_drivers_that_take_turns_lose_no_cycle():
    assembler = StateAssembler(3, [0, 1, 2], dt=3)
    assert sum(heard(assembler, k % 3, k) is not None for k in range(30)) == 10
