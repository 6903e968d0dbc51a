"""Source-frame masses drawn from any of the mass models."""

from collections.abc import Mapping

import numpy as np

from numbasirens.model.mass import MassModel
from numbasirens.simulate.draws import Tabulated

_NODES = 20_001


class MassPopulation:
    """One mass model at given hyperparameters."""

    def __init__(self, model: MassModel, values: Mapping[str, float]) -> None:
        lowest_1, self.heaviest, self.lightest = model.support(values)
        mass_1 = np.geomspace(lowest_1, self.heaviest, _NODES)
        density = model.primary_density(values, mass_1)
        self._primary = Tabulated(mass_1, density)
        # Every model factorises, so p(m2 | m1) is one curve, cut off at m1.
        top = mass_1[density > 1e-30 * density.max()][-1]
        mass_2 = np.geomspace(self.lightest, top, _NODES)
        self._secondary = Tabulated(mass_2, model.density(values, np.full(_NODES, top), mass_2))

    def draw(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """m1 and m2."""
        mass_1 = self._primary.draw(rng, count)
        return mass_1, np.minimum(self._secondary.draw(rng, count, high=mass_1), mass_1)
