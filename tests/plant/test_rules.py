"""The automaton allows exactly what the rules do, and bad rules are refused by name."""

import itertools

import pytest

from pclf_controller import InputError, Plant
from pclf_controller.plant.rules import rule_automaton
from support.real_loops import keeps_to

NAMES = ["a", "b", "c"]


def plant(**settings):
    return Plant([0.5, 0.6, 0.7], [1, 1, 1], modes=NAMES, **settings)


def accepts(ruled, word):
    table, row = rule_automaton(ruled.switching, ruled.automaton, ruled.modes), 0
    for name in word:
        if (row := table[row, NAMES.index(name)]) < 0:
            return False
    return True


@pytest.mark.parametrize(
    "rules",
    [
        {"a": {"hold": 3}},
        {"a": {"hold": [2, 3]}, "b": {"hold": [1, 2], "next": ["c"]}},
        {"a": {"at_most": 2, "in_any": 5}},
        {"a": {"at_most": 1, "in_any": 3}, "b": {"hold": 2}, "c": {"next": []}},
    ],
)
def test_the_automaton_accepts_the_words_that_keep_to_the_rules(rules):
    ruled = plant(switching=rules)
    for word in itertools.product(NAMES, repeat=7):
        assert accepts(ruled, word) == keeps_to(rules, word), word


def test_rules_with_thousands_of_phases_are_counted_once_merged():
    ruled = Plant([0.5, 0.6], switching={0: {"hold": 2600}, 1: {"hold": 2600}})
    assert len(rule_automaton(ruled.switching, None, ruled.modes)) == 5201


def test_an_automaton_is_entered_anywhere_and_may_leave_a_choice_open():
    ruled = plant(automaton=[[0, 1, "a"], [0, 2, "a"], [1, 0, "b"], [2, 0, "c"]])
    for word in itertools.product(NAMES, repeat=5):
        alternates = all((x == "a") != (y == "a") for x, y in itertools.pairwise(word))
        assert accepts(ruled, word) == alternates, word


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"switching": {"d": {"hold": 2}}}, 'no mode "d"'),
        ({"switching": {"a": {"next": ["d"]}}}, 'no mode "d"'),
        ({"switching": {"a": {"hold": [5, 3]}}}, "contradicts itself"),
        ({"switching": {"a": {"hold": 3, "at_most": 2, "in_any": 9}}}, "contradicts itself"),
        ({"switching": {"a": {"hold": 0.5}}}, "not seconds"),
        ({"switching": {"a": {"hold": [1, 3], "next": []}}}, "dead end"),
        ({"switching": {"a": {"at_most": 2}}}, "go together"),
        ({"switching": {"a": {"hold": 10**9}}}, "too many to solve"),
        ({"switching": {"a": {"at_most": 20, "in_any": 40}}}, "too many to solve"),
        ({"switching": {"a": {"hold": 2}}, "blending": True}, "takes no switching rules"),
        ({"automaton": [[0, 0, "a"], [0, 1, "b"]]}, '"1" is a dead end'),
        ({"automaton": [[0, 0, "a"], [0, 0, "b"]]}, 'no way for "c"'),
        ({"timing": {"latency": [0, 0.004]}}, "needs a continuous plant"),
        (
            {"timing": {"latency": 8}, "time": "continuous", "dt": 0.01},
            "If you meant 8 ms, write 0.008",
        ),
        ({"timing": {"latency": 0.004}, "delay": 1}, "only one of the two"),
        ({"timing": {"lots": 1}}, "lost"),
    ],
)
def test_bad_rules_and_timing_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        plant(**settings)
