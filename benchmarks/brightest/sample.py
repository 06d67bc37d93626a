"""Fit the 26 galaxies of da Silva et al. (2014), and draw the figures of docs/brightest_sample.md."""

import argparse
import warnings
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist

import jaxcluster as jc
from benchmarks.timing import timed
from jaxcluster import brightest as br

ERRORS = {"err_l": 0.1, "err_sfr": 0.2}  # assumed, since the file gives none
OUTLIERS = {"outlier_fraction": dist.Beta(1.0, 10.0)}
SHAPE = {"beta": dist.Uniform(-2.6, -1.4), "gamma": dist.Uniform(-1.5, 0.0), "tau_max": dist.Uniform(0.0, 3.0)}
# Each fit's errors, model and priors.
FITS = {
    "base": (ERRORS, br.Model(), OUTLIERS),
    "no outliers": (ERRORS, br.Model(), {}),
    "the paper's errors": ({"err_l": 0.2, "err_sfr": 0.5}, br.Model(), OUTLIERS),
    "t_min 5 Myr": (ERRORS, br.Model(t_min=5e6), OUTLIERS),
    "Schechter": (ERRORS, br.Model(m_max=np.inf, m_cutoff=1e6), OUTLIERS),
    "free slopes and dust": (ERRORS, br.Model(), OUTLIERS | SHAPE),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="cloc_sfr_mv.csv: a header, then rates and Vega M_V")
    parser.add_argument("--figure", type=Path, default=Path("brightest_sample.png"))
    args = parser.parse_args()
    sfr, mag = np.loadtxt(args.table, delimiter=",", skiprows=1, unpack=True)
    warnings.simplefilter("ignore", jc.JaxclusterWarning)  # they are printed below
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.3), width_ratios=(1.3, 1), layout="constrained")
    shown = {"base": "#0072B2", "free slopes and dust": "#D55E00"}
    for name, (errors, model, priors) in FITS.items():
        like = br.Likelihood(br.from_vega_magnitude(mag, "V"), sfr, **errors)
        with timed(name):
            fit = br.fit(jax.random.key(0), like, model=model, priors=priors)
        for parameter, row in fit.summary().iterrows():
            points = np.percentile(fit.samples[str(parameter)], [2.5, 16, 50, 84, 97.5]).round(2)
            print(f"  {parameter}: 2.5, 16, 50, 84, 97.5% {points}; ESS {row.ess_bulk:.0f}, R-hat {row.r_hat:.3f}")
        print(
            f"  best log-likelihood {fit.log_likelihood['galaxies'].sum(axis=-1).max():.2f}", *fit.warnings, sep="\n  "
        )
        if name == "base":
            br.plot_fit(like, fit, ax=left)
            odd = np.argmin(np.log10(sfr) + 0.4 * mag)  # the brightest for its rate
            above = 1 - br.fitted_model(fit).cdf(like.log_l[:, 0], like.sfr, err_l=like.err_l, err_sfr=like.err_sfr)
            print(f"  chance of M_V {mag[odd]} or brighter at the rate {sfr[odd]}: {above[odd]:.4f}")
        if name in shown:
            draws = (fit.samples[x].ravel() for x in ("log_m_max", "log_cluster_fraction"))
            right.plot(*draws, ".", color=shown[name], markersize=3, alpha=0.5, label=name, zorder=2 + (name == "base"))
        if "beta" in fit.samples:
            pair = fit.samples["beta"].ravel(), fit.samples["log_cluster_fraction"].ravel()
            print(f"  correlation of beta and log F_c: {np.corrcoef(*pair)[0, 1]:.2f}")
    right.set(xlabel=r"$\log_{10}(M_\mathrm{max} / M_\odot)$", ylabel=r"$\log_{10} F_c$", xlim=(6, 9))
    right.legend(frameon=False, markerscale=3, title="Posterior draws")
    figure.savefig(args.figure, dpi=90)


if __name__ == "__main__":
    main()
