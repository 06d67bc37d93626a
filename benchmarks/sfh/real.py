"""AP142 with its control field, and NGC 1644 with its artificial stars.

python -m benchmarks sfh/real RESOLVED_FOLDER {ap142,ngc1644} FIGURE.png
"""

import argparse
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
from astropy.table import Table
from scipy.spatial import KDTree

import jaxcluster as jc
from benchmarks.timing import timed
from jaxcluster import sfh
from jaxcluster._core.report import Report
from jaxcluster.completeness import HardCut


def ap142(folder: Path) -> sfh.Likelihood:
    bands = ["ACS_F475W", "ACS_F814W"]
    phot = jc.read_photometry(folder / "ap142_phot.fits", bands=bands)
    field = jc.read_photometry(folder / "ap142_field.dat", bands=bands, err=0.0, system="vega")
    # There are no artificial stars for it, so the cut lies above where its counts turn over.
    # Crowding makes its main sequence far wider than DOLPHOT's errors, hence the floor.
    phot = phot.select((phot.mag[:, 0] <= 26.0) & np.isfinite(phot.mag[:, 1]))
    options = {"distance_modulus": 24.47, "a_v": (0.4, 1.3), "max_age": 500e6, "error_floor": 0.12, "a_v_scatter": 0.1}
    grid = jc.stellar.mist(bands, calibrated=False)
    return sfh.Likelihood(grid, phot, completeness=HardCut(bands[0], 26.0), field=field, **options)


def ngc1644(folder: Path) -> sfh.Likelihood:
    bands, stars = ["ACS_F555W", "ACS_F814W"], Table.read(folder / "9891_NGC1644_F555W-F814W_gst.fits")
    members = np.loadtxt(folder / "9891_NGC1644_F555W-F814W_gst_memb.dat")
    rows = KDTree(np.column_stack([stars["RA"], stars["DEC"]])).query(members[:, 1:3])[1]
    phot = jc.read_photometry(stars[np.unique(rows)], bands=bands)
    print(f"{len(phot)} members, with F555W from {np.nanmin(phot.mag[:, 0]):.2f} to {np.nanmax(phot.mag[:, 0]):.2f}")
    return sfh.Likelihood(
        jc.stellar.mist(bands, calibrated=False),
        phot.select((phot.mag[:, 0] <= 22.0) & np.isfinite(phot.mag[:, 1])),
        completeness=HardCut(bands[0], 22.0),
        artificial_stars=jc.read_artificial_stars(folder / "9891_NGC1644_F555W-F814W.gst.matchfake", bands),
        kind="l1",
        feh=-0.4,
        distance_modulus=18.45,
        a_v=(0.0, 0.24),
        min_age=0.7e9,
        max_age=4e9,
        binary_fraction=0.3,
        mass_ratios=6,
        error_floor=0.02,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cluster", choices=["ap142", "ngc1644"])
    parser.add_argument("figure")
    args = parser.parse_args()
    with timed("Partial CMDs"):
        like = (ap142 if args.cluster == "ap142" else ngc1644)(args.folder)
    with timed("Fit"):
        fit = sfh.fit(jax.random.key(0), like, chains=4)
    print(Report(repr(like)).text(fit), sfh.burst_probabilities(fit).T.round(3).to_string(), sep="\n")
    print(sfh.burst_summary(fit).to_string(float_format="{:.3g}".format))
    if args.cluster == "ap142":  # as MATCH's fit had it
        single = sfh.fit(jax.random.key(1), like, chains=4, max_bursts=1, priors={"width": dist.Uniform(1e6, 2e6)})
        print(f"One short burst: log age {np.log10(np.percentile(single.samples['time'], [16, 50, 84])).round(3)}")
        print(single.summary().round(3).to_string())
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), width_ratios=[2, 3], layout="constrained")
    sfh.plot_cmd(like, fit, ax=left)
    sfh.plot_history(fit, ax=right)
    figure.savefig(args.figure, dpi=90)


if __name__ == "__main__":
    main()
