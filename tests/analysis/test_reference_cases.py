import subprocess
import sys

import numpy as np
import pytest

from numbasirens.cli import main
from numbasirens.model.mass import mass_model
from numbasirens.model.priors import fiducial_values


@pytest.mark.parametrize(
    "case", ["complete", "incomplete", "polar-regions", "single-bns", "mass-peak", "photometric"]
)
def test_exact_case_with_default_settings(shared_data, tmp_path, case):
    folder = shared_data / "cases" / case
    inputs = [str(folder / "events.h5"), str(folder / "catalog.h5"), "--config", str(folder / "run.toml")]
    assert main(["sample", *inputs, "--output", str(tmp_path), "--seed", "1"]) == 0
    check = subprocess.run(
        [sys.executable, folder.parent / "check.py", folder, tmp_path], capture_output=True, text=True
    )
    assert check.returncode == 0, check.stdout + check.stderr


def test_mass_density_at_the_fiducial_point_by_independent_quadrature():
    model = mass_model()
    values, m1 = fiducial_values(model), np.array([10, 35, 35])
    expected = [1.1352e-3, 0.029582, 0.41751, 3.6220e-3, 6.6591e-3, 1.3300e-4]
    np.testing.assert_allclose(model.primary_density(values, [3, 5, 10, 20, 35, 60]), expected, rtol=1e-4)
    conditional = model.density(values, m1, [8, 30, 4]) / model.primary_density(values, m1)
    np.testing.assert_allclose(conditional, [0.206525, 0.0528632, 1.29986e-3], rtol=1e-4)
