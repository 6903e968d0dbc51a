from dataclasses import replace

import numpy as np
import pytest

from numbasirens.errors import InputError, NumericalError
from tests.results.made_up import cut, hosts_with, made_up_run


def test_candidates_are_sorted_with_all_their_columns():
    hosts = hosts_with([0.1, 0.5, 0.2], names=["a", "b", "c"])
    assert hosts.name == ["b", "c", "a"]
    assert hosts.galaxy.tolist() == [10, 20, 0]
    assert hosts.ra.tolist() == [10.5, 11, 10]
    np.testing.assert_allclose(hosts.p_cond, [0.625, 0.25, 0.125])
    assert hosts.p_miss == pytest.approx(0.2)


def test_counts_are_empty_where_the_catalog_cannot_reach_them():
    counts = hosts_with([0.3, 0.2, 0.15, 0.05]).counts
    assert counts == {"n50": 2, "n90": None, "n95": None, "n50_cond": 2, "n90_cond": 3, "n95_cond": 4}


@pytest.mark.parametrize("listed", [0, 1, 7, 299])
def test_a_cut_list_counts_as_the_full_one(listed):
    p_abs = np.repeat(0.8 ** np.arange(20), 15)
    full = hosts_with(0.92 * p_abs / p_abs.sum())
    hosts = cut(full, listed)
    assert (len(hosts), hosts.n_candidates, hosts.counts) == (listed, 300, full.counts)
    assert (hosts.p_in, hosts.p_rest) == pytest.approx((0.92, full.p_abs[listed:].sum()))


def test_the_rest_may_hold_fractions_of_galaxies():
    hosts = replace(hosts_with([0.3]), rest=[[0.01, 20.5], [0.1, 1.5]], n_candidates=40)
    assert (hosts.count(0.4), hosts.count(0.5), hosts.count(0.66)) == (2, 8, None)
    with pytest.raises(NumericalError, match="sum to"):
        replace(hosts, rest=[[0.1, 8]])


def test_errors_are_sorted_with_their_galaxies():
    hosts = replace(hosts_with([0.5, 0.2]), p_abs=[0.1, 0.3], p_abs_error=[0.01, 0.03])
    assert hosts.p_abs_error.tolist() == [0.03, 0.01]


def test_a_complete_catalog_has_p_in_of_exactly_one():
    hosts = hosts_with([1 / 49] * 49)
    assert (hosts.p_in, hosts.p_miss) == (1.0, 0.0)
    assert hosts_with([0.1] * 10).counts["n90"] == 9


@pytest.mark.parametrize("p_abs", [[], [0.0, 0.0]])
def test_an_event_with_no_listed_host(p_abs):
    hosts = hosts_with(p_abs)
    assert (hosts.p_in, hosts.p_miss, hosts.regime()) == (0, 1, "deeper coverage")
    assert set(hosts.counts.values()) == {None}
    assert hosts.p_cond.tolist() == p_abs


@pytest.mark.parametrize(
    ("p_abs", "regime"),
    [
        ([0.9], "target now"),
        ([0.2], "complete first"),
        ([0.009] * 100, "prioritize"),
        ([0.002] * 100, "deeper coverage"),
    ],
)
def test_regimes(p_abs, regime):
    assert hosts_with(p_abs).regime() == regime
    assert hosts_with(p_abs).regime(p_in=0.1, n50=50) == "target now"


def test_ties_share_their_mean_rank():
    hosts = hosts_with([0.4, 0.1, 0.1, 0.05])
    assert [hosts.rank_of(row) for row in (0, 10, 20, 30, 7)] == [1, 2.5, 2.5, 4, None]


@pytest.mark.parametrize("p_abs", [[np.nan], [0.7, 0.7], [0.5, -0.1]])
def test_impossible_probabilities_are_refused(p_abs):
    with pytest.raises(NumericalError, match="GW1"):
        hosts_with(p_abs)


def test_events_are_found_by_name_or_position():
    run = made_up_run()
    assert run.event("GW002") is run.event(2)
    with pytest.raises(InputError, match="did you mean 'GW002'"):
        run.event("gw002")
    with pytest.raises(InputError, match="name one"):
        run.event()
