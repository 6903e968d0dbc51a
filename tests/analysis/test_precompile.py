"""The made-up problem that a second process compiles must have the types of a real one."""

import doctest

import numbasirens as ns
from numbasirens.analysis import sampling
from numbasirens.analysis.precompile import compile_sweep
from numbasirens.sampler.sweep import run_sweeps
from tests import toy


def test_one_compiled_sweep_serves_every_problem():
    compile_sweep()
    for catalog, priors in ((toy.make_catalog(), {"Xi0": (1, 2)}), (None, {"H0": 70})):
        ns.sample(toy.make_events(), catalog, priors=priors, draws=10, warmup=64, chains=1, progress=False)
    assert len(run_sweeps.signatures) == 1


def test_the_example_in_the_help_of_sample():
    result = doctest.testmod(sampling)
    assert result.attempted and not result.failed
