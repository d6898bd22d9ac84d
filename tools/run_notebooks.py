"""Run every notebook; with --save, keep the new outputs."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

for path in sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook, record_timing=False, resources={"metadata": {"path": path.parent}}
    )
    client.execute()
    if "--save" in sys.argv:
        for cell in notebook.cells:
            if cell.cell_type == "code":  # warnings and progress bars name local files and times
                cell.outputs = [out for out in cell.outputs if out.get("name") != "stderr"]
        nbformat.write(notebook, path)
    print(f"{path.name} runs")
