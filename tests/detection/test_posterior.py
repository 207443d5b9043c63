"""Both engines against enumeration, and the fast one against the grid."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import norm

from anchorwatch.detection.posterior.fast import fast_posterior
from anchorwatch.detection.posterior.grid import cell_centres, grid_posterior
from anchorwatch.detection.posterior.model import LLR_LIMIT, Problem

seeds = st.integers(0, 2**32 - 1)


def draw(seed, count, half, p=0.3, sigmas=(1, 1), heights=0.0, **more):
    """A random problem, and incoming LLRs that scatter about the prior's."""
    rng = np.random.default_rng(seed)
    half = np.array(half, float)
    reach = np.array([half[0], half[1], max(half[2], heights)])
    anchors, agent = rng.uniform(-reach, reach, (count, 3)), rng.uniform(-half, half)
    noise = rng.uniform(*sigmas, count)
    ranges = rng.normal(np.linalg.norm(anchors - agent, axis=1), noise)
    max_range = 4.0 * half.max()
    ranges = np.where(rng.random(count) < p, rng.uniform(0, max_range, count), ranges)
    incoming = rng.normal(np.log(p / (1 - p)), 2, count)
    return Problem(anchors, ranges, noise, max_range, half, **more), incoming


def assert_agrees(problem, incoming, step):
    fast, grid = fast_posterior(problem, incoming), grid_posterior(problem, incoming, step)
    assert fast.llrs == pytest.approx(grid.llrs, rel=0.03, abs=0.05)
    assert expit(incoming + fast.llrs) == pytest.approx(expit(incoming + grid.llrs), abs=0.02)
    return fast, grid


@pytest.mark.parametrize("engine", [fast_posterior, lambda *given: grid_posterior(*given, 0.2)])
@pytest.mark.parametrize("seed", range(4))
def test_marginals_match_enumerating_every_anchor_state(engine, seed):
    problem, incoming = draw(seed, 6, (10, 8, 0), sigmas=(0.6, 1.5))
    distances = np.linalg.norm(cell_centres(problem.half, 0.2)[:, None] - problem.anchors, axis=2)
    good = norm.pdf(problem.ranges, distances, problem.sigmas)
    states = np.array(list(product([0, 1], repeat=6)))
    evidence = [np.where(state, 1 / problem.max_range, good).prod(axis=1).sum() for state in states]
    joint = np.exp(states @ incoming) * evidence
    posterior_llrs = np.log(joint @ states) - np.log(joint @ (1 - states))
    expected = np.minimum(posterior_llrs - incoming, LLR_LIMIT)
    assert engine(problem, incoming).llrs == pytest.approx(expected, rel=0.01, abs=0.02)


@given(seeds, st.integers(1, 12), st.floats(0.05, 0.7), st.sampled_from([0.0, 4.0]))
def test_fast_matches_the_grid_in_the_plane_and_at_a_known_height(seed, count, p, heights):
    assert_agrees(*draw(seed, count, (10, 6, 0), p, (0.7, 1.5), heights), step=0.125)


@pytest.mark.parametrize("seed", range(6))
def test_fast_matches_the_grid_in_three_dimensions(seed):
    problem, incoming = draw(seed, 3 + seed, (6, 5, 2), mean=True)
    fast, grid = assert_agrees(problem, incoming, step=0.25)
    assert fast.position == pytest.approx(grid.position, abs=0.05)


@given(seeds, st.floats(0.3, 10))
def test_mean_and_covariance_match_the_grid_under_a_gaussian_prior(seed, prior_sigma):
    prior = {"prior_mean": (2.0, -1.0), "prior_precision": prior_sigma**-2}
    fast, grid = assert_agrees(*draw(seed, 6, (6, 6, 0), mean=True, **prior), step=0.1)
    assert fast.position == pytest.approx(grid.position, abs=0.05)
    if not 0.005 < grid.stray < 0.02:  # there, either may leave the stray mass out
        spread = grid.covariance[0] + grid.covariance[2]
        assert fast.covariance == pytest.approx(grid.covariance, abs=0.05 * spread)


@given(seeds, st.integers(2, 10), st.floats(0.05, 0.7))
def test_no_grid_point_is_higher_than_the_fast_mode(seed, count, p):
    problem, incoming = draw(seed, count, (12, 8, 0), p)

    def log_belief(points):
        distances = np.linalg.norm(points[:, None] - problem.anchors, axis=2)
        good = norm.pdf(problem.ranges, distances, problem.sigmas)
        return np.log(expit(-incoming) * good + expit(incoming) / problem.max_range).sum(axis=1)

    found = log_belief(np.array([fast_posterior(problem, incoming).position]))
    assert found[0] > log_belief(cell_centres(problem.half, 0.25)).max() - 0.05


@pytest.mark.parametrize("seed", range(6))
def test_huge_incoming_llrs_are_taken_at_their_word(seed):
    problem, incoming = draw(seed, 8, (10, 10, 0), p=0.15)
    incoming[:4] = -1e6, 1e6, -1e6, 80
    fast, grid = fast_posterior(problem, incoming), grid_posterior(problem, incoming, 0.1)
    assert fast.llrs == pytest.approx(grid.llrs, rel=0.05, abs=0.1)
    assert fast.position == pytest.approx(grid.position, abs=0.15)


@pytest.mark.parametrize("side", [500.0, 50_000.0])
def test_a_thin_ring_in_a_vast_area_has_its_exact_mass(side):
    radius, max_range = side / 3, 2 * side
    half = np.array([side / 2, side / 2, 0])
    problem = Problem(np.zeros((1, 3)), np.array([radius]), np.array([0.1]), max_range, half)
    exact = np.log(side**2 / max_range / (2 * np.pi * radius))
    assert fast_posterior(problem, np.zeros(1)).llrs[0] == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("height", [0, 20])
@pytest.mark.parametrize("sigma", [0.1, 1e-5])
def test_a_sharp_peak_is_found_in_a_large_area(sigma, height):
    rng = np.random.default_rng(1)
    half = np.array([250.0, 250.0, height])
    anchors, agent = rng.uniform(-half, half, (30, 3)), rng.uniform(-half, half)
    ranges = np.linalg.norm(anchors - agent, axis=1)
    ranges[:15] = rng.uniform(0, 700, 15)
    found = fast_posterior(Problem(anchors, ranges, np.full(30, sigma), 700.0, half), np.zeros(30))
    assert found.position == pytest.approx(agent, abs=sigma / 10)
    assert (found.llrs[:15] == LLR_LIMIT).all()
    assert (found.llrs[15:] < -5).all()


@pytest.mark.parametrize("seed", range(10))
def test_llrs_move_smoothly_with_the_incoming_ones(seed):
    problem, start = draw(seed, 10, (25, 25, 0), p=0.5)
    direction = np.random.default_rng(seed).normal(size=10)
    llrs = np.array(
        [fast_posterior(problem, start + t * direction).llrs for t in np.linspace(0, 1, 200)]
    )
    jumps = np.abs(np.diff(llrs, 2, axis=0)) / np.maximum(1, np.abs(llrs[1:-1]))
    assert jumps.max() < 0.01  # the change at which an agent sends again
