"""Stars' masses with their selection: what an isochrone fit hands to a fit of the mass function."""

import dataclasses

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SelectedMasses:
    """The masses of a cluster's catalogued stars, and the chance that a star of any mass is among them.

    Attributes:
        masses: The primaries' initial masses in solar masses, (stars,).
        ids: Their names in the catalogue, (stars,).
        completeness: Rising edges in solar masses, (steps + 1,), and the chance from each to the next, (steps,).
            Outside them it is 0: lighter stars are not seen, and heavier ones have died.
    """

    masses: np.ndarray
    ids: np.ndarray
    completeness: tuple[np.ndarray, np.ndarray]

    def __len__(self) -> int:
        return len(self.masses)
