"""The rank, coverage and reliability statistics, on results whose calibration is known."""

import numpy as np
import pytest

from numbasirens import InputError, host_coverage, host_reliability, parameter_ranks, true_host_ranks
from numbasirens.analysis.products import Ranking
from numbasirens.results.hosts import EventHosts


def ranking(*probabilities, **more):
    hosts = [
        EventHosts(f"e{number}", np.arange(len(p)), [""] * len(p), *np.ones((5, len(p))), np.array(p))
        for number, p in enumerate(probabilities)
    ]
    return Ranking(hosts=hosts, omega_m=0.3, **more)


def made_up_study(sharpness):
    """Hosts drawn from known probabilities, which are reported raised to a power."""
    rng, runs, truths = np.random.default_rng(0), [], []
    for _ in range(300):
        true = rng.dirichlet(np.full(6, 0.5), 5)  # the last of the six is "not listed"
        stated = true**sharpness / np.sum(true**sharpness, axis=1, keepdims=True)
        runs.append(ranking(*stated[:, :5]))
        truths.append({f"e{number}": rng.choice([0, 1, 2, 3, 4, -1], p=p) for number, p in enumerate(true)})
    return runs, truths


@pytest.mark.parametrize(("sharpness", "calibrated"), [(1, True), (2, False), (0.5, False)])
def test_only_true_probabilities_pass(sharpness, calibrated):
    study, edges = made_up_study(sharpness), [0, 0.1, 0.3, 0.6, 0.9, 1]
    for frequencies in (
        [host_coverage(*study, level) for level in (0.5, 0.9)],
        host_reliability(*study, edges),
        host_reliability(*study, edges, of="p_in"),
    ):
        assert (np.nanmax([abs(each.deviation) for each in frequencies]) < 3) == calibrated


def test_ranks_and_coverage_by_hand():
    run = ranking(
        [0.1, 0.4, 0.4, 0.1], [0.2, 0.6], [0.5], [], posterior={"H0": np.arange(10.0).reshape(2, 5)}
    )
    truth = {"e0": 2, "e1": 7, "e2": -1, "e3": 3}
    ranks = true_host_ranks(run, truth)
    assert ranks["event"].tolist() == ["e0", "e1", "e3"]
    assert ranks["rank"].tolist() == [1.5, 3, 1] and ranks["fraction"].tolist() == [0.125, 1, 1]
    assert host_coverage([run], [truth], 0.5).observed == pytest.approx(0.5 / 0.8 / 3)
    assert [each.count for each in host_reliability([run], [truth], [0, 0.5, 0.9, 1], of="p_in")] == [1, 2, 1]
    assert parameter_ranks(run, {"H0": 2.5}) == {"H0": 0.3}
    with pytest.raises(InputError, match="no true value given for H0"):
        parameter_ranks(run, {})
    with pytest.raises(InputError, match="list of runs"):
        host_coverage(run, truth, 0.5)


def test_events_that_fail_together_widen_the_error():
    runs = [ranking(*[[0.5]] * 10)] * 20
    together = [{f"e{event}": -(run % 2) for event in range(10)} for run in range(20)]
    assert host_reliability(runs, together, [0, 1], of="p_in")[0].error == pytest.approx(0.5 / np.sqrt(20))
