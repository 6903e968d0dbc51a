"""The sampler against the kept trace of the independent PyMC model."""

from pathlib import Path

from numbasirens import compare, sample

VALIDATION = Path(__file__).parents[2] / "validation"


def test_pymc_agrees_on_an_incomplete_catalog(shared_data, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBASIRENS_TEST_DATA", str(shared_data))
    from validation.peers.problems import problem

    folder = problem("small-incomplete", tmp_path)
    settings = {"chains": 2, "warmup": 200, "draws": 1000, "seed": 1, "threads": 1, "progress": False}
    run = sample(folder / "events.h5", folder / "catalog.h5", config=folder / "run.toml", **settings)
    result = compare(run, VALIDATION / "peers" / "traces" / "pymc-small-incomplete.nc")
    assert result.agrees, result.summary()
    assert set(result.parameters) == {"H0", "epsilon", "mu_1"}
    assert len(result.hosts) > 40
