"""Preferential attachment in Numba, with the same search for the star to join as jaxcluster has."""

import numba
import numpy as np


@numba.njit
def form(mean_piece: float, gamma: float, total_mass: float, stars: int, pieces: int) -> np.ndarray:
    piece = np.random.exponential(1.0, pieces)
    piece *= total_mass / piece.sum()
    piece[-1] += np.random.exponential(mean_piece)
    masses, weights, ledger, owner = np.zeros(stars), np.zeros(stars), np.empty(pieces), np.empty(pieces, np.int64)
    born, total = 0, 0.0
    for t in range(pieces):
        if t == 0 or np.random.random() * (pieces - t) < stars - born:
            star, born = born, born + 1
        else:
            star = owner[np.searchsorted(ledger[: t - 1], np.random.random() * total)]
        masses[star] += piece[t]
        weight = masses[star] ** gamma
        total += weight - weights[star]
        weights[star], ledger[t], owner[t] = weight, total, star
    return masses
