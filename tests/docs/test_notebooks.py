import re
from pathlib import Path

import pytest

nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")

FOLDER = Path(__file__).parents[2] / "notebooks"
# A notebook whose code has changed since a release is kept there as it was, and is run too.
RELEASED = sorted((Path(__file__).parents[1] / "released").glob("*/*.ipynb"))
SHORT = "sampling = {'chains': 2, 'warmup': 20, 'draws': 50, 'starts': 2}"
# Run after each notebook's cell of sizes.
REDUCED = {
    "demographics": f"library_size, clusters = 100_000, 8000; {SHORT}",
    "populations": f"members = 190; {SHORT} | {{'sampler': 'metropolis', 'warmup': 200, 'thin': 2}}",
    "sfh": "stars, sampling = 150, {'chains': 4, 'warmup': 300, 'draws': 100}",
    "brightest": f"galaxies = 20; {SHORT}",
    "imf": f"total_mass, simulation = 100.0, {{'particles': 100, 'generations': 2}}; {SHORT}",
    "composing": "library_size, clusters, breaks, warmup, draws = 40_000, 2000, [4.7, 5.3], 20, 50",
}


def test_every_notebook_is_committed_with_its_figures_and_no_local_path():
    assert {path.stem for path in FOLDER.glob("*.ipynb")} == set(REDUCED)
    for name in REDUCED:
        cells = [cell for cell in nbformat.read(FOLDER / f"{name}.ipynb", 4).cells if cell.cell_type == "code"]
        outputs = [output for cell in cells for output in cell.outputs]
        assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1)), name
        assert sum(bool(output.get("data", {}).pop("image/png", None)) for output in outputs) >= 2, name
        assert not re.search(r"/(tmp|home|Users|site-packages)/", str(outputs)), name


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", [*(FOLDER / f"{name}.ipynb" for name in REDUCED), *RELEASED], ids=lambda x: f"{x.parent.name}/{x.stem}"
)
def test_the_notebook_runs(path, tmp_path, monkeypatch):
    name = path.stem
    if name != "populations":  # whose kernel needs them
        monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    notebook = nbformat.read(path, 4)
    (sizes,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    sizes.source += f"\n{REDUCED[name]}"
    nbclient.NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in output.get("data", ()) for cell in notebook.cells for output in cell.get("outputs", ()))
