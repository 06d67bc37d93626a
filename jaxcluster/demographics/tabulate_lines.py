"""Compute the table of nebular line ratios that ships with jaxcluster.

    python -m jaxcluster.demographics.tabulate_lines ZAU_ND_mist.lines emlines_info.dat

The inputs are FSPS's copy of the dust-free Cloudy models of Byler et al. (2017), and the names of their lines.
"""

import argparse
import lzma
from pathlib import Path

import numpy as np

from jaxcluster.demographics.nebula import LINE_TABLE, WAVELENGTH_RANGE

CREDITS = "Computed by jaxcluster from the Cloudy models of Byler et al. (2017), as distributed with FSPS."
_HYDROGEN = ("Ly-", "Ba-", "Pa-", "Br-", "Pf-", "Hu-")  # these follow from case B, which has the whole series
_H_BETA = 4862.7  # Angstrom
_WEAKEST = 0.01  # a line that never reaches this share of H beta is left out


def tabulate(models: str, names: str) -> dict[str, np.ndarray]:
    """The lines of helium and the metals relative to H beta, from the text of the two files."""
    _, wavelengths, *rows = models.splitlines()
    wavelength = np.array(wavelengths.split(), float)
    feh, age, log_u = (np.unique(axis) for axis in np.loadtxt(rows[::2]).T)
    luminosity = np.loadtxt(rows[1::2]).reshape(feh.size, age.size, log_u.size, wavelength.size)
    ratio = luminosity / luminosity[..., np.abs(wavelength - _H_BETA).argmin(), None]

    name = [line.partition(",")[2] for line in names.splitlines()]
    kept = ~np.array([x.startswith(_HYDROGEN) for x in name])
    kept &= (wavelength > WAVELENGTH_RANGE[0]) & (wavelength < WAVELENGTH_RANGE[1])
    kept &= ratio.max(axis=(0, 1, 2)) > _WEAKEST
    return {
        "credits": np.array(CREDITS),
        "feh": feh,
        "log_age": np.log10(age),
        "log_u": log_u,
        "wavelength": wavelength[kept],
        "is_helium": np.array([x.startswith("He ") for x in name])[kept],
        "ratio": ratio[..., kept].astype(np.float16),
    }


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Compute jaxcluster's table of nebular line ratios.")
    parser.add_argument("models", type=Path, help="ZAU_ND_mist.lines, which may be compressed by xz")
    parser.add_argument("names", type=Path, help="emlines_info.dat")
    parser.add_argument("--out", type=Path, default=LINE_TABLE)
    args = parser.parse_args(argv)
    models = args.models.read_bytes()
    if args.models.suffix == ".xz":
        models = lzma.decompress(models)
    np.savez_compressed(args.out, allow_pickle=False, **tabulate(models.decode(), args.names.read_text()))


if __name__ == "__main__":
    main()
