"""The flag on a box that drifts. `python -m bench.server.drift` has its rates."""

import pytest

from tests.support.drifting import STEADY, first_flag


def test_steady_boxes_are_seldom_flagged_though_looked_at_daily():
    assert sum(first_flag(seed, STEADY, n_after=400) is not None for seed in range(40)) <= 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"refer": 0.3}, "refer rate"),
        ({"incomplete": 0.35}, "incomplete rate"),
        ({"seconds": 45}, "test time"),
    ],
)
def test_a_box_that_grows_worse_is_flagged_for_the_right_figure(change, words):
    for seed in range(5):
        _, sentences = first_flag(seed, STEADY | change, n_after=120)
        assert words in " ".join(sentences)
