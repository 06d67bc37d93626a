"""What `find_members` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxcluster._notebook import table_html
from jaxcluster.populations.membership._quantities import UNITS

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Membership:
    """A cluster that `find_members` found, and each star's probability of belonging to it.

    Attributes:
        probability: From position, parallax and proper motion alone, (stars,), in the catalogue's order. NaN for a star
            that lacks one of those. The prior odds are the same at every magnitude and colour.
        samples: Posterior draws of each row of `summary`, (draws,).
        significance: The log-likelihood ratio of the cluster against stars that move alike but are not concentrated
            on the sky. A cluster needs 12 + ln(stars); or 12, if it is cold and has 30 members; or none, if it is a
            large share of the table.
        others: The centres of the frame's other significant clusters, RA and Dec in degrees, (clusters, 2).
        warnings: The reasons to look twice at the result.
    """

    probability: np.ndarray
    samples: dict[str, np.ndarray]
    significance: float
    others: np.ndarray
    warnings: tuple[str, ...]

    def summary(self) -> "pd.DataFrame":
        """The cluster's properties as a table. The errors are statistical, and Gaia's zero points are not removed.

        Returns:
            The columns `mean`, `sd`, `16%`, `50%`, `84%` and `unit`, in these rows:

            - `ra`, `dec`: the centre.
            - `parallax`, `pmra`, `pmdec`: the means at the centre. `pmra` includes cos Dec.
            - `parallax_dispersion`, `pm_dispersion`: the scatter at the centre beyond the errors, the second along one
                axis. They are scales of Student's t, and so describe the bulk of the members and not the tails.
            - `core_radius`, `tidal_radius`: King's. `half_radius` holds half of that profile's stars.
            - `members`: their expected number in the frame, among the stars with astrometry.
            - `corona_share`: how many of those are spread evenly over the frame, beside the King profile.
            - `share_in_frame`: how much of the King profile the frame holds.
            - `error_scale`, `degrees_of_freedom`: the factor on the catalogue's errors, and the tails of Student's t.
            - `radial_velocity`: from the convergence of the proper motions, if the cluster neither expands nor
                contracts. The row is there only if its error is below 3 km/s, as for the nearest clusters.
        """
        import pandas as pd

        rows = {}
        for name, draws in self.samples.items():
            percentiles = {f"{q}%": np.percentile(draws, q) for q in (16, 50, 84)}
            rows[name] = {"mean": draws.mean(), "sd": draws.std(), **percentiles, "unit": UNITS[name]}
        return pd.DataFrame.from_dict(rows, orient="index")

    def _heading(self) -> str:
        likely = np.sum(self.probability > 0.5)
        heading = f"Membership({likely:,} of {len(self.probability):,} stars have a probability above 0.5"
        if unknown := np.isnan(self.probability).sum():
            heading += f"; {unknown:,} lack astrometry"
        return f"{heading}; {len(self.warnings)} warnings)"

    def __repr__(self) -> str:
        def value(name: str) -> str:
            draws = self.samples[name]
            digits = int(np.clip(1 - np.floor(np.log10(draws.std() + 1e-12)), 0, 6))
            return f"{np.median(draws):.{digits}f} +- {draws.std():.{digits}f}"

        return (
            f"{self._heading()}\n"
            f"Centre: RA {value('ra')}, Dec {value('dec')} deg\n"
            f"Parallax: {value('parallax')} mas\n"
            f"Proper motion: {value('pmra')}, {value('pmdec')} mas/yr\n"
            f"King radii: core {value('core_radius')}, tidal {value('tidal_radius')} deg"
        )

    def _repr_html_(self) -> str:
        return table_html(self._heading(), self.summary(), self.warnings)
