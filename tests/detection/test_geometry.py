import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from anchorwatch.detection import Setup
from anchorwatch.detection.geometry import Frame, layout_problem


def frame(**heights):
    return Frame.of(Setup(area=(100, 200, 140, 220), max_range=100, **heights))


@pytest.mark.parametrize(
    ("heights", "anchor_z", "agent_z", "dimensions"),
    [({}, 0, 0, 2), ({"height": 1.0}, 2, 1, 2), ({"height_range": (0, 4)}, 1, 2, 3)],
)
def test_the_frame_is_centred_on_where_the_agent_can_be(heights, anchor_z, agent_z, dimensions):
    local = frame(**heights)
    assert local.to_local(np.array([[100.0, 200, 3]])).tolist() == [[-20, -10, anchor_z]]
    assert local.to_world(np.zeros(dimensions)) == (120, 210, agent_z)
    assert local.dimensions == dimensions


def test_three_dimensions_need_a_fourth_anchor():
    assert layout_problem(frame(height=1.0), 9 * np.eye(3)) == ""
    assert "4 needed" in layout_problem(frame(height_range=(0, 4)), 9 * np.eye(3))


@given(st.integers(0, 2**32 - 1), st.integers(3, 8), st.floats(0, 1))
def test_anchors_are_collinear_when_within_half_a_sigma_of_a_line(seed, count, scatter):
    rng = np.random.default_rng(seed)
    anchors = np.outer(np.linspace(-20, 20, count), [0.6, 0.8, 0])
    anchors[:, :2] += rng.normal(0, scatter, (count, 2))
    off_line = np.linalg.svd(anchors[:, :2] - anchors[:, :2].mean(axis=0))[1][1]
    assert ("collinear" in layout_problem(frame(), anchors, 1.0)) == (off_line < 0.5)
