"""The paper's windows, against their geometry."""

import numpy as np
import pytest

from survres.search.bounds import Window
from survres.search.box import is_allowed
from survres.search.windows import Windows


def test_the_scan_holds_only_windows_that_the_share_can_allow():
    windows = Windows((1, 10), (0, 12), max_share=0.25)
    assert windows.ends == {"t_on": (1, 4), "t_off": (3, 12)}
    assert np.array(windows.axes(np.log(2.01))) == pytest.approx(np.array([[1, 2, 4], [3, 6, 12]]))
    assert is_allowed(windows.grid(np.log(2.01))).tolist() == np.triu(np.ones((3, 3))).tolist()


def test_a_lower_bound_of_0_is_scanned_beside_the_ratios():
    assert Window("t_off", 0, 100).spaced(np.log(10.1)) == pytest.approx([0, 1, 10, 100])


def test_a_move_past_the_share_lengthens_the_off_window_to_the_limit():
    windows = Windows((1, 10), (1, 30), max_share=0.25)
    moved = {
        (round(on, 9), round(off, 9)) for on, off in np.array(windows.near((2, 6), np.log(2))).T
    }
    assert moved == {(1, 3), (1, 6), (1, 12), (2, 6), (2, 12), (4, 12)}
    assert windows.limits_at(1, 3) == [
        "the shortest t_on",
        "the shortest t_off",
        "the largest share",
    ]


def test_the_line_through_a_corner_moves_to_a_share_that_shows_half_the_periods():
    t_on, t_off = Windows((1, 16), (1, 16), 1.0).line_through((16.0, 1.0), 0.02).columns
    assert np.ptp(t_on / t_off) < 1e-12
    assert (t_on[-1], t_off[0]) == pytest.approx((16, 1))
    assert 4 <= t_on[-1] / t_on[0] < 4.5
