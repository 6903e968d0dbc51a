"""What a mass model provides, and its normalised densities for NumPy users."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import trapezoid

from numbasirens.model.mass import tables
from numbasirens.model.parameter import Parameter
from numbasirens.runtime.compiling import callback
from numbasirens.runtime.references import by_reference

TAPERS = ("exponential", "cubic")
_PUBLIC_CELLS = 16384


@dataclass(frozen=True)
class MassModel:
    """A population p(m1, m2) proportional to A(m1) B(m2) for m2 <= m1, in source-frame solar masses.

    The three functions are compiled by Numba; `values` holds the `parameters` in order.

    - `limits(values, out)` writes the lowest m1, the highest m1, the lowest m2, and the width of the
      narrowest peak divided by its mass.
    - `primary(values, cubic, mass, log_mass, out)` writes ln A into `out[0, :len(mass)]`. If `out` has more
      rows, they arrive as zeros and row 1 + k takes the derivative in parameter k.
    - `secondary` does the same for ln B.

    If `conditional`, B is normalised between the lowest m2 and m1 for each m1, so that A is p(m1).
    """

    name: str
    parameters: tuple[Parameter, ...]
    limits: Callable[..., None]
    primary: Callable[..., None]
    secondary: Callable[..., None]
    conditional: bool
    taper: str = TAPERS[0]

    def compiled(self) -> tables.MassFunctions:
        """The model as kernels take it. The addresses hold in this process only."""
        return tables.MassFunctions(
            callback(self.limits, tables.LIMITS_SIGNATURE).address,
            callback(self.primary, tables.FACTOR_SIGNATURE).address,
            callback(self.secondary, tables.FACTOR_SIGNATURE).address,
            self.conditional,
            self.taper == "cubic",
        )

    def support(self, values: Mapping[str, float]) -> tuple[float, float, float]:
        """The lowest m1, the highest m1 and the lowest m2."""
        out = np.empty(4)
        self.limits(self._vector(values), out)
        return float(out[0]), float(out[1]), float(out[2])

    def primary_density(self, values: Mapping[str, float], m1: ArrayLike) -> np.ndarray:
        """p(m1), per solar mass."""
        work, marginal, total = self._tabulate(values)
        return np.exp(_interpolate(work.mass[0], marginal, m1)) / total

    def density(self, values: Mapping[str, float], m1: ArrayLike, m2: ArrayLike) -> np.ndarray:
        """p(m1, m2), per solar mass squared."""
        work, _, total = self._tabulate(values)
        primary = _interpolate(work.mass[0], work.log_factor[0, 0], m1)
        secondary = _interpolate(work.mass[1], work.log_factor[1, 0], m2)
        return np.exp(np.where(np.less_equal(m2, m1), primary + secondary, -np.inf)) / total

    def _vector(self, values: Mapping[str, float]) -> np.ndarray:
        return np.array([values[parameter.name] for parameter in self.parameters], dtype=float)

    def _tabulate(self, values: Mapping[str, float]) -> tuple[tables.MassTables, np.ndarray, float]:
        """The tables, ln of the unnormalised p(m1) on the primary's nodes, and its integral."""
        work = tables.allocate_tables(_PUBLIC_CELLS, 0)
        tables.tabulate(by_reference(self.compiled()), self._vector(values), np.inf, by_reference(work))
        marginal = work.log_factor[0, 0] + work.log_norm
        return work, marginal, float(trapezoid(np.exp(marginal), work.mass[0]))


def _interpolate(nodes: np.ndarray, table: np.ndarray, mass: ArrayLike) -> np.ndarray:
    return np.interp(np.asarray(mass, dtype=float), nodes, table, left=-np.inf, right=-np.inf)
