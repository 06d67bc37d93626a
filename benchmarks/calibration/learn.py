"""Learn the empirical calibration of the built-in grids, and write it into the package.

    python -m benchmarks calibration/learn DATA_FOLDER [--blind --out FILE]

The folder holds gaia/ and atmospheres/: see docs/stellar_calibration.md. Run this again whenever the tables of
corrections or a grid's dwarfs change, and then calibration/check.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks.calibration import colours, errors, observations, tracks
from jaxcluster import stellar
from jaxcluster.stellar import calibration

_DECIMALS = 5


def plain(values: Any) -> Any:
    """Named tuples, dictionaries and arrays, as JSON can hold them."""
    if hasattr(values, "_asdict"):
        return plain(values._asdict())
    if isinstance(values, dict):
        return {name: plain(value) for name, value in values.items()}
    return np.round(np.asarray(values, float), _DECIMALS).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, default=calibration.PATH)
    parser.add_argument("--blind", action="store_true", help="measure the errors without the best known clusters")
    args = parser.parse_args()
    if args.blind and args.out == calibration.PATH:
        parser.error("--blind is for a test, and needs --out so that the package's calibration is kept")
    jax.config.update("jax_enable_x64", True)

    clusters = observations.read_clusters(args.data / "gaia")
    if args.blind:
        clusters = [cluster for cluster in clusters if cluster.name not in observations.BEST_KNOWN]
    training, held_out = observations.split(clusters)
    dwarfs = observations.read_dwarfs(args.data, colours.COOLEST, calibration.TEFF_FADE[0])
    print("Learning from", ", ".join(cluster.name for cluster in training))
    residuals = colours.learn(dwarfs, training)
    shifts = {model: tracks.learn(model, residuals, dwarfs, training) for model in stellar.BUILT_IN}

    published = {model: stellar.BUILT_IN[model](observations.GAIA, calibrated=False) for model in ("mist", "parsec")}
    mist, parsec = (calibration.calibrate(grid, shifts[model], residuals) for model, grid in published.items())
    sizes = errors.measure(mist, published["mist"], parsec, training + held_out, clusters)
    print(plain(sizes))
    args.out.write_text(json.dumps(plain({"colours": residuals, "tracks": shifts, "errors": sizes})) + "\n", "utf-8")


if __name__ == "__main__":
    main()
