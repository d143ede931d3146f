"""Compare the checked cells of the notebooks that `make run` left with the stored ones.

nbval would run every notebook a second time to make the same comparison.
"""

import difflib
import sys
from pathlib import Path

import nbformat

ROOT = Path(__file__).resolve().parents[1]


def checked_lines(path: Path) -> list[str]:
    """Return what the cells that are marked for nbval print, and then what they show as text."""
    cells = nbformat.read(path, 4).cells
    outputs = [out for cell in cells if "NBVAL_CHECK_OUTPUT" in cell.source for out in cell.outputs]
    printed = "".join(out.text for out in outputs if out.get("name") == "stdout")
    shown = [out.data.get("text/plain", "") for out in outputs if "data" in out]
    return "\n".join([printed, *shown]).splitlines()


faults = []
for notebook in sorted(ROOT.glob("notebooks/*.ipynb")):
    (run,) = ROOT.glob(f"results/quick/*/{notebook.name}")
    stored = checked_lines(notebook) or ["(The stored notebook has no checked output.)"]
    faults += difflib.unified_diff(stored, checked_lines(run), str(notebook), str(run), lineterm="")
sys.exit("\n".join(faults) or None)
