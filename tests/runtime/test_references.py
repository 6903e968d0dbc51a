"""What kernels see of a tuple that is passed by reference, and what a team of threads shares."""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import kstest

from numbasirens.runtime.compiling import kernel
from numbasirens.runtime.references import by_reference
from numbasirens.runtime.team import add_up, form_team, keyed_uniform, turn


class Inner(NamedTuple):
    cube: np.ndarray
    flag: bool


class Outer(NamedTuple):
    scale: float
    inner: Inner
    records: np.ndarray
    count: int


def combine(fields):
    fields.records[1]["x"] = fields.scale * fields.inner.cube[1, 2, 3] + fields.inner.cube[1].shape[1]
    return fields.count + len(fields.records) if fields.inner.flag else -1


@pytest.mark.parametrize("flag", [True, False])
def test_a_kernel_reads_and_writes_through_a_reference_as_python_does(flag):
    cube = np.arange(40, dtype=np.float32).reshape(2, 4, 5)
    ours, plain = (
        Outer(-0.5, Inner(cube, flag), np.zeros(3, [("n", "i4"), ("x", "f8")]), 7) for _ in range(2)
    )
    assert kernel(combine)(by_reference(ours)) == combine(plain)
    np.testing.assert_array_equal(ours.records, plain.records)


def test_a_strided_array_is_refused_since_it_would_be_misread():
    with pytest.raises(ValueError, match="contiguous"):
        by_reference(Inner(np.zeros(10)[::2], True))


@pytest.mark.parametrize("size", [1, 3, 8])
def test_every_member_gets_every_sum_in_block_order(size):
    @kernel
    def sums(team, terms, out):
        for step in range(len(out)):
            for block in range(team.first_block, team.end_block):
                team.partial_sums[turn(team), block, 0] = terms[step, block]
            add_up(team, out[step])

    terms, out = np.random.default_rng(0).lognormal(0, 8, (500, 8)), np.zeros((size, 500, 1))
    with ThreadPoolExecutor(size) as pool:
        list(pool.map(sums, form_team(size, 8, 1), [terms] * size, out))
    assert (out[..., 0] == np.cumsum(terms, axis=1)[:, -1]).all()


def test_keyed_numbers_are_uniform_and_unrelated():
    @kernel
    def draw(keys, out):
        for k, event, number in np.ndindex(out.shape):
            out[k, event, number] = keyed_uniform(keys[k], event, number)

    out = np.empty((5000, 3, 16))
    draw(np.random.default_rng(0).random(len(out)), out)
    assert kstest(out.ravel(), "uniform").pvalue > 0.001
    assert np.abs(np.corrcoef(out.reshape(len(out), -1).T) - np.eye(48)).max() < 0.065
