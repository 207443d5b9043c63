import math

import numpy as np
import pytest
from scipy import stats

from anchorwatch.studies.sweeps.stats import Interval, mean, quantile, share

NEVER = math.inf


def singles(values):
    return [[value] for value in values]


@pytest.mark.parametrize(("count", "level"), [(6, 0.5), (25, 0.5), (200, 0.5), (100, 0.9)])
def test_one_value_a_trial_gives_the_exact_interval_of_a_quantile(count, level):
    values = np.random.default_rng(count).exponential(size=count)
    exact = stats.quantile_test(values, p=level).confidence_interval()
    assert quantile(singles(values), level) == pytest.approx((np.quantile(values, level), *exact))


def test_runs_that_never_converge_raise_the_median_and_are_no_number():
    times = list(range(1, 12))
    assert quantile(singles(times), 0.5).value == 6
    assert quantile(singles(times + [NEVER] * 8), 0.5) == (10, 5, None)
    assert quantile(singles(times + [NEVER] * 11), 0.5).value is None
    assert quantile(singles([NEVER] * 9), 0.5) == Interval()


def test_too_few_trials_give_no_bounds():
    assert quantile(singles([1, 2, 3, 4, 5]), 0.5) == (3, None, None)
    assert quantile([[1.0] * 50, []], 0.5) == (1, None, None)
    assert mean([2.0]) == (2.0, None, None)
    assert mean([]) == quantile([[]], 0.5) == share([0], [0]) == Interval()


@pytest.mark.parametrize("hits", [0, 3, 20])
def test_a_share_of_runs_has_the_exact_binomial_interval(hits):
    exact = stats.binomtest(hits, 20).proportion_ci()
    assert share([1] * hits + [0] * (20 - hits), [1] * 20) == pytest.approx((hits / 20, *exact))


def test_a_mean_has_students_interval():
    values = [4.0, 5.5, 6.0, 4.5]
    assert mean(values) == pytest.approx((5, *stats.ttest_1samp(values, 0).confidence_interval()))


@pytest.mark.parametrize("likeness", [0.0, 0.9])
def test_intervals_hold_when_the_faults_of_a_trial_are_alike(likeness):
    random = np.random.default_rng(1)
    covered, widths = np.zeros(2), []
    for _ in range(300):
        shared, own = random.normal(size=(30, 1)), random.normal(size=(30, 8))
        trials = likeness**0.5 * shared + (1 - likeness) ** 0.5 * own
        median = quantile(trials.tolist(), 0.5)
        above = share((trials > 1).sum(axis=1).tolist(), [8] * 30)
        covered += median.low <= 0 <= median.high, above.low <= stats.norm.sf(1) <= above.high
        widths.append(median.high - median.low)
    assert min(covered / 300) > 0.92
    assert likeness or np.mean(widths) < 0.5  # one value a trial would give about 1
