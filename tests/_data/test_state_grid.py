"""Sequences in any form give the grid that plots and reports read."""

import pandas as pd
import pytest

from sklearn_seq._data.state_grid import state_grid

FRAMES = [pd.DataFrame({"s": ["b", None, "a"], "x": 1}), pd.DataFrame({"s": ["a"], "x": 2})]


@pytest.mark.parametrize(
    "X",
    [
        [["b", None, "a"], ["a"]],
        FRAMES,
        [FRAMES[0], FRAMES[1].rename(columns={"s": "t"}).drop(columns="x")],
        pd.DataFrame({0: ["b", "a"], "x": [1, 2], 1: None, 2: ["a", None]}),
    ],
)
def test_every_form_gives_the_same_grid(X):
    grid = state_grid(X, covariates="x")
    assert grid.codes.tolist() == [[1, -1, 0], [0, -1, -1]]
    assert (grid.states.tolist(), grid.positions.tolist()) == (["a", "b"], [0, 1, 2])


@pytest.mark.parametrize(("start", "positions"), [(2000, [2000, 2001, 2002]), (2001, [0, 1, 2])])
def test_steps_are_named_only_if_the_frames_agree(start, positions):
    frames = [FRAMES[0].set_axis([2000, 2001, 2002]), FRAMES[1].set_axis([start])]
    assert state_grid(frames).positions.tolist() == positions
