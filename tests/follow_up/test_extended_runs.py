import numbasirens as ns
from tests import toy
from tests.analysis.test_brute_force import SCALING, properties
from tests.follow_up.test_against_sampler import assert_same_within_errors


def test_a_run_with_every_extension_saves_loads_and_answers_what_ifs(tmp_path):
    ns.write_events(tmp_path / "events.h5", toy.make_events())
    ns.write_catalog(tmp_path / "catalog.h5", toy.make_catalog(properties=properties))
    free = {"H0": {"normal": (70, 5)}, "Xi0": {"log_uniform": (0.5, 2)}, "schechter_alpha": (-1.2, -0.8)}
    hosts = {"weights": ["luminosity", "stellar_mass"], "properties": {"stellar_mass": SCALING}}
    counterparts = {"a": {"z": 0.085, "z_err": 0.003, "ra": 0.5, "dec": 10.5}}
    keywords = toy.settings_with(free, hosts=hosts, counterparts=counterparts, draws=300, warmup=100, seed=1)
    inputs = tmp_path / "events.h5", tmp_path / "catalog.h5"
    ns.sample(*inputs, output=tmp_path / "run", **keywords)
    run = ns.load_run(tmp_path / "run")
    assert set(run.posterior) == {"H0", "Xi0", "Xi_n", "schechter_alpha", "epsilon_stellar_mass"}
    assert -1 not in run.spectroscopy_targets()["galaxy"]

    run.posterior["R0"] = run.posterior["H0"] / 4
    reweighted = ns.what_if(run, fix={"epsilon_stellar_mass": 1.0})
    assert "R0" not in reweighted.posterior
    direct = ns.sample(*inputs, fix={"epsilon_stellar_mass": 1.0}, **keywords)
    assert_same_within_errors(reweighted, direct, 0.04)
