"""ASteCA's fastMP, for membership.py to compare with. It needs `pip install asteca`, and no JAX.

fastMP starts from the true centre, proper motion and parallax, where jaxcluster is told only the centre. It runs twice:
with its own estimate of the number of members, and with the true number, which no user has.
"""

import sys
import time

import asteca
import numpy as np
import pandas as pd

COLUMNS = ("ra", "dec", "plx", "pmra", "pmde", "e_plx", "e_pmra", "e_pmde")


def main() -> None:
    """For each file of stars that is named on the command line, write one of probabilities beside it."""
    for path in sys.argv[1:]:
        mock = np.load(path)
        ra, dec, parallax, pmra, pmdec = mock["truth"]
        start = time.process_time()
        frame = asteca.cluster(pd.DataFrame(mock["stars"], columns=COLUMNS), **{name: name for name in COLUMNS})
        frame.get_center(radec_c=(ra, dec), pms_c=(pmra, pmdec), plx_c=parallax)
        frame.get_nmembers()
        estimated = asteca.membership(frame, seed=0).fastmp()
        seconds = time.process_time() - start

        frame.N_cluster = int(mock["members"])
        frame.radec_c, frame.pms_c, frame.plx_c = [ra, dec], [pmra, pmdec], parallax
        told = asteca.membership(frame, seed=0).fastmp(fixed_centers=True)
        np.savez(f"{path}.out.npz", estimated=estimated, told=told, seconds=seconds, version=asteca.__version__)
