"""Time every method's hot kernel on whatever device JAX finds, and write benchmark.md and benchmark.png.

It needs no data, and `pip install ".[benchmarks]"` for the baselines. Each row runs in a new process.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

METHODS = ("demographics", "populations", "sfh", "brightest", "imf")


def once(function: Callable[[], Any]) -> tuple[Any, float]:
    import jax

    start = time.perf_counter()
    return jax.block_until_ready(function()), time.perf_counter() - start


def typical(function: Callable[[], Any]) -> float:
    """The median time of a call, over about two seconds."""
    once(function)
    return float(np.median([once(function)[1] for _ in range(int(np.clip(2 / once(function)[1], 3, 2000)))]))


def measure_machine() -> dict[str, Any]:
    _, imported = once(lambda: __import__("jaxcluster").__version__)
    import jax
    import jax.numpy as jnp

    from benchmarks.timing import machine

    large, square = jnp.ones((2**17, 1024)), jnp.ones((2048, 2048))
    product = jax.jit(lambda a, b: jnp.matmul(a, b, precision="highest"))
    reads = typical(lambda: product(large, large[0])), typical(lambda: jax.jit(jnp.max)(large))
    return {
        "name": f"{machine()}, {jax.devices()[0].device_kind}",
        "import": imported,
        "bandwidth": large.nbytes / min(reads),
        "peak": 2 * 2048**3 / typical(lambda: product(square, square)),
    }


def measure(method: str, times: int) -> dict[str, Any]:
    import jax

    from benchmarks.all_methods.suite_cases import CASES

    warnings.simplefilter("ignore", UserWarning)
    case = CASES[method](times)
    built, set_up = once(case.set_up)
    kernel, compilation = once(lambda: jax.jit(case.kernel).lower(case.point, built).compile())
    built = jax.device_put(built)
    row = {"method": method, "times": times, "size": case.size, "set_up": set_up, "compilation": compilation}
    row["evaluation"] = typical(lambda: kernel(case.point, built))
    host = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    row["memory"] = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use", host)
    row["operations"], row["bytes"] = map(float, case.work(built))
    if times == 1:
        name, call, share = case.baseline(built)
        row["baseline"] = name, typical(call) / share
    return row


def apart(*arguments: Any) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks.all_methods.suite", "--one", *map(str, arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, text=True).stdout.splitlines()[-1])


def milliseconds(seconds: float) -> str:
    return f"{float(f'{1e3 * seconds:.3g}'):,g} ms"


def table(machine: dict[str, Any], rows: list[dict[str, Any]]) -> str:
    lines = [
        f"{machine['name']}. It reads {machine['bandwidth'] / 1e9:.0f} GB/s from memory, and multiplies matrices at "
        f"{machine['peak'] / 1e9:.0f} GFLOP/s. The import takes {machine['import']:.1f} s.\n",
        "| Method | Size | Set-up | Compilation | Evaluation | Peak memory | Of bandwidth | Of arithmetic | Baseline |",
        "|---" * 9 + "|",
    ]
    for row in rows:
        rates = row["bytes"] / machine["bandwidth"], row["operations"] / machine["peak"]
        cells = [f"`{row['method']}`", row["size"], f"{row['set_up']:.1f} s", f"{row['compilation']:.1f} s"]
        cells += [milliseconds(row["evaluation"]), f"{row['memory'] / 1e9:.1f} GB"]
        cells += [f"{least / row['evaluation']:.1%}" for least in rates]
        cells.append(f"{row['baseline'][0]}: {milliseconds(row['baseline'][1])}" if "baseline" in row else "")
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def plot(rows: list[dict[str, Any]], path: Path) -> None:
    import matplotlib.pyplot as plt

    from jaxcluster._util import COLOURS

    figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
    panels = {"evaluation": "One evaluation (s)", "set_up": "Set-up (s)", "memory": "Peak memory (GB)"}
    for ax, (name, label) in zip(axes, panels.items(), strict=True):
        for method, colour, marker in zip(METHODS, COLOURS, "osD^v", strict=True):
            if own := [row for row in rows if row["method"] == method]:
                values = [row[name] / (1e9 if name == "memory" else 1) for row in own]
                ax.plot([row["times"] for row in own], values, marker=marker, color=colour, label=method)
                if name == "evaluation" and "baseline" in own[0]:
                    ax.plot(0.8, own[0]["baseline"][1], marker=marker, color=colour, fillstyle="none")
        ax.set(xscale="log", yscale="linear" if name == "memory" else "log", xlabel="Size / usual size", ylabel=label)
    axes[0].set_title("Open symbols: the baselines", fontsize="medium")
    axes[2].legend(frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--sizes", nargs="+", type=int, default=[1, 10, 100], help="multiples of the usual size")
    parser.add_argument("--out", type=Path, default=Path("."))
    parser.add_argument("--one", nargs="+", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.one:
        print(json.dumps(measure(args.one[0], int(args.one[1])) if args.one[1:] else measure_machine()))
        return
    args.out.mkdir(exist_ok=True)
    machine, rows = apart("machine"), []
    for method in args.methods:
        for times in args.sizes:
            rows.append(apart(method, times))
            (args.out / "benchmark.md").write_text(text := table(machine, rows), encoding="utf-8")
            print(text if len(rows) == 1 else text.splitlines()[-1] + "\n", end="", flush=True)
    plot(rows, args.out / "benchmark.png")


if __name__ == "__main__":
    main()
