"""Time the import, and each demo with an empty and a filled cache of compiled code.

python -m benchmarks all_methods/waiting [METHOD ...]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from benchmarks.all_methods.suite import METHODS


def seconds(*arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - start


def main() -> None:
    for module in ("jax", "jaxcluster", "jaxcluster.populations"):
        print(f"import {module}: {statistics.median(seconds('-c', f'import {module}') for _ in range(5)):.2f} s")
    print("| Demo | First run | Second run |\n|---|---|---|")
    for method in sys.argv[1:] or METHODS:
        with tempfile.TemporaryDirectory() as cache:
            os.environ.pop("PYTHONHASHSEED", None)
            os.environ["XDG_CACHE_HOME"] = cache
            first, second = (seconds("-m", "jaxcluster", "demo", method) for _ in range(2))
        print(f"| `{method}` | {first:.0f} s | {second:.0f} s |", flush=True)


if __name__ == "__main__":
    main()
