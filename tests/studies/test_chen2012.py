import numpy as np

from anchorwatch.studies.papers.reproduce import load_study


def test_the_combined_filter_pays_off_among_spikes_and_the_study_says_it_is_simulated():
    study = load_study("chen2012")
    point = study.points[-1]
    (trial,) = study.simulate(point, [np.random.default_rng(0)])
    for figure in ("error", "tracking_error"):
        assert np.mean(trial["combined"][figure]) < 0.9 * np.mean(trial["none"][figure])
    assert "simulated" in study.title and point["data"] == "simulated"
