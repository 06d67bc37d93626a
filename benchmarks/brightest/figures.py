"""Draw the figures of docs/brightest.md, which are like the paper's 1, 2, 4 and 5, into a folder."""

import argparse
from pathlib import Path

import jax
import matplotlib.pyplot as plt

from jaxcluster import brightest as br

CHANGES = [{"cluster_fraction": 0.001}, {"m_max": 1e6}, {"beta": -2.5}, {"err_sfr": 1.0}, {"tau_max": 4.0}]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), width_ratios=(1.25, 1), layout="constrained")
    br.plot_simpler_models(br.Model(m_max=1e7), ax=left)
    br.plot_monte_carlo(jax.random.key(0), br.Model(m_min=500), 0.1, galaxies=10**6, ax=right)
    figure.savefig(folder / "brightest_models.png", dpi=90)
    axes = br.plot_variations(br.Model(), CHANGES, err_l=0.2, err_sfr=0.3)
    axes[0, 0].figure.savefig(folder / "brightest_variations.png", dpi=80)
