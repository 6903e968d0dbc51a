"""Signs that a catalog was read in the wrong units."""

import numpy as np

from numbasirens.data import Survey
from numbasirens.data.checks import Floats, logger
from numbasirens.errors import InputError
from numbasirens.model.cosmology import HUBBLE_DISTANCE_100, SPEED_OF_LIGHT, Cosmology
from numbasirens.model.luminosity import weighted_density

_LOG_REDSHIFTS = np.linspace(np.log(1e-3), np.log(20), 101)
_BRIGHT = 2.0  # L*: beyond the knee, where a slip in M* changes the counts most
_ENOUGH_GALAXIES = 200
# Structure can double the density out to here, but a slip of h^3 triples it everywhere.
_LOCAL_REDSHIFT = 0.02
_TOO_DENSE = 2.5


class Plausibility:
    """Running counts of the galaxies that are kept."""

    def __init__(self) -> None:
        self.count = 0
        self.z_max = 0.0
        self._counts = np.zeros((2, len(_LOG_REDSHIFTS) + 1))
        self._extremes = np.zeros(2)
        self._nearby = 0
        self._sharp = 0

    def add(self, ra: Floats, dec: Floats, z: Floats, z_err: Floats, luminosity: Floats) -> None:
        """Count these galaxies."""
        self.count += len(z)
        self.z_max = max(self.z_max, float(z.max()))
        step = _LOG_REDSHIFTS[1] - _LOG_REDSHIFTS[0]
        bins = np.clip(np.ceil((np.log(z) - _LOG_REDSHIFTS[0]) / step), 0, len(_LOG_REDSHIFTS)).astype(
            np.intp
        )
        for counts, chosen in zip(self._counts, (bins, bins[luminosity > _BRIGHT]), strict=True):
            counts += np.bincount(chosen, minlength=len(counts))
        self._extremes = np.maximum(self._extremes, [np.abs(ra).max(), np.abs(dec).max()])
        self._nearby += int(np.count_nonzero(z < 0.05))
        self._sharp += int(np.count_nonzero((z < 0.05) & (z_err < 100 / SPEED_OF_LIGHT)))

    def check_angles(self) -> None:
        """Refuse positions without a unit that fill the range of radians, or of hours in ra."""
        ra, dec = self._extremes
        if self.count >= 20 and ra <= 6.284 and dec <= 1.571:
            raise InputError(
                "ra and dec look like radians; pass --unit ra=rad, or --unit ra=deg if they are degrees"
            )
        if self.count >= 20 and 12 < ra <= 24 and dec > 30:
            raise InputError("ra looks like hours; pass --unit ra=hour, or --unit ra=deg if it is in degrees")

    def warn_of_redshifts(self, source: str, frame_is_known: bool) -> None:
        """Warn of outlying redshifts, and where the Sun's motion or the galaxies' own would matter."""
        # Catalogs thin out gradually, so a few redshifts far above all others are likely a stand-in.
        occupied = np.flatnonzero(self._counts[0])
        gaps = np.flatnonzero(np.diff(occupied) * (_LOG_REDSHIFTS[1] - _LOG_REDSHIFTS[0]) > np.log(3))
        if len(gaps) and self.z_max > 0.9:
            above = int(self._counts[0][occupied[gaps[-1] + 1] :].sum())
            if 2 * above < self.count:
                logger.warning(
                    f"{source}: {above:,} of the redshifts, up to {self.z_max:g}, lie far above all others; "
                    "if they stand for no value, leave them out with --z-max"
                )
        if not frame_is_known and self._nearby > self.count / 10:
            logger.warning(f"{source}: if the redshifts are heliocentric, pass --redshift-frame heliocentric")
        if self._sharp > self.count / 10:
            logger.warning(
                f"{source}: {self._sharp:,} nearby galaxies have redshift errors below 100 km/s, "
                "less than their own motions; add those with --peculiar-velocity 200"
            )

    def warn_of_density(self, source: str, survey: Survey, steradians: float) -> None:
        """Warn if there are far more galaxies, or bright ones, than the Schechter function allows."""
        z = np.clip(np.exp(_LOG_REDSHIFTS), survey.z_min, survey.z_max)
        volume = Cosmology(survey.omega_m).volume
        volumes = steradians * HUBBLE_DISTANCE_100**3 * (volume(z) - volume(survey.z_min))
        lows = (survey.luminosity_min, max(_BRIGHT, survey.luminosity_min))
        for counts, low in zip(np.cumsum(self._counts, axis=1)[:, :-1], lows, strict=True):
            judged = (counts >= _ENOUGH_GALAXIES) & (z >= min(_LOCAL_REDSHIFT, survey.z_max)) & (volumes > 0)
            if low >= survey.luminosity_max or not judged.any():
                continue
            schechter = (survey.schechter_alpha, survey.schechter_phi_star, low, survey.luminosity_max)
            excess = counts[judged] / (volumes[judged] * weighted_density(0.0, *schechter))
            if excess.max() > _TOO_DENSE:
                logger.warning(
                    f"{source}: within z = {z[judged][excess.argmax()]:.3g} it has {excess.max():.1f} times "
                    f"as many galaxies above {low:g} L* as its Schechter function allows; "
                    "check the band, the units, and that M* and phi* are for h = 1"
                )
                return
