import numpy as np
import pytest

from anchorwatch.detection.fingerprint.filters import (
    Filter,
    combined,
    hampel,
    kde,
    mad_scale,
    three_sigma,
)

NAMES = ("none", "3sigma", "hampel", "kde", "combined")
FIGURE_3 = np.array([-50.0] * 6 + [-51.0] * 3 + [-49.0] * 2)
# Like figure 4: a tight cluster of outliers beside more widely spread normal readings.
FIGURE_4 = np.array([-73.0] * 5 + [-50, -53, -56, -57, -58, -58, -59, -59, -60, -61])


def test_hampel_rejects_the_medians_neighbours_when_over_half_the_samples_are_equal():
    assert mad_scale(FIGURE_3) == 0
    assert hampel(FIGURE_3).tolist() == [1] * 6 + [0] * 5


@pytest.mark.parametrize("floor", [1, 5.6])
def test_the_combined_indicator_keeps_those_neighbours_and_still_doubts_a_spike(floor):
    weights = Filter("combined", floor).weights(np.append(FIGURE_3, -75))
    assert weights[:-1].min() > 0.8 and weights[-1] < 0.05


def test_the_density_trusts_a_cluster_of_outliers_and_the_combined_indicator_does_not():
    outlier, normal = 0, 5  # -73 and -50
    assert kde(FIGURE_4)[outlier] > kde(FIGURE_4)[normal]
    assert combined(FIGURE_4)[outlier] == combined(FIGURE_4).min() < combined(FIGURE_4)[normal]
    assert Filter("kde", 1).weights(FIGURE_4)[outlier] > 0.5
    assert Filter("combined", 1).weights(FIGURE_4)[outlier] < 0.25


def test_two_outliers_mask_each_other_from_the_three_sigma_rule_but_not_from_hampel():
    calm = [-60.0, -61, -59, -62, -58] * 3
    assert three_sigma(np.array([*calm, -90]))[-1] == 0
    twice = np.array([*calm, -90, -90])
    assert three_sigma(twice).all()
    assert hampel(twice).tolist() == [1] * 15 + [0, 0]


def test_the_equations_agree_with_a_calculation_by_hand():
    samples = np.array([-60.0, -58, -50])
    bandwidth = 5**0.5 * 28**0.5 * 3**-0.2  # 9.50, so -60 and -50 are out of each other's reach
    kernels = np.array([2 - 4 / bandwidth**2, 3 - 68 / bandwidth**2, 2 - 64 / bandwidth**2])
    density = 0.75 / bandwidth * kernels / 3
    assert kde(samples) == pytest.approx(density)
    assert combined(samples) == pytest.approx(density / [1, 1, 8 / (1.4826 * 2)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NAMES)
def test_gaps_count_for_nothing_and_equal_or_single_samples_are_trusted(name):
    screen, gap = Filter(name), np.nan
    windows = np.array([[-60, gap, -61, -85, -59], [-70] * 5, [gap, gap, gap, -70, gap]])
    first, equal, single = screen.weights(windows)
    assert np.delete(first, 1) == pytest.approx(screen.weights(np.delete(windows[0], 1)))
    assert first[1] == 0 and equal.tolist() == [1] * 5 and single.tolist() == [0, 0, 0, 1, 0]


def test_a_short_window_follows_a_lasting_change_that_a_long_one_rejects():
    series = np.array([-60.0] * 30 + [-80.0] * 10)
    series[10] = -80
    assert np.flatnonzero(Filter("hampel").series_weights(series, 7) == 0).tolist() == [10]
    assert not Filter("hampel").series_weights(series, 40)[30:].any()
