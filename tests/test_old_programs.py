"""The comparison of the releases' programs lets through only what it should."""

import pytest

from benchmarks.old_programs import Outcome, verdict


@pytest.mark.parametrize(
    ("choice", "printed", "error", "expected"),
    [
        ("", "rate 2.5000000000001", "", "same"),
        ("", "rate 2.500001", "", "broken"),
        ("", "scale 2.5", "", "broken"),
        ("", "rate 2.5 2.5", "", "broken"),
        ("default starts", "rate 2.6", "", "allowed"),
        ("default starts", "rate 2.5", "TypeError", "broken"),
    ],
)
def test_only_a_choice_of_ours_excuses_a_difference(choice, printed, error, expected):
    then = Outcome("page.md:1", "rate 2.5", "", choice)
    now = Outcome("page.md:1", printed, error, choice)
    assert verdict("be4e8f0", then, now)[0] == expected
