"""The notebook of the docs, in a real kernel."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[3] / "docs" / "guides" / "notebook.ipynb"


class Watching(NotebookClient):
    """Keeps what was shown while a cell ran."""

    updates = ()

    def process_message(self, msg, cell, cell_index):
        if msg["msg_type"] == "update_display_data":
            self.updates += (msg["content"]["data"].get("text/html", ""),)
        return super().process_message(msg, cell, cell_index)


@pytest.mark.slow
def test_the_notebook_shows_progress_a_table_a_picture_and_a_frame(tmp_path):
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    client = Watching(notebook, timeout=200, resources={"metadata": {"path": tmp_path}})
    client.execute()
    table, picture, frame, trial = (
        output["data"]
        for cell in notebook.cells
        for output in cell.get("outputs", ())
        if output["output_type"] == "execute_result"
    )
    assert any("<progress" in update and "FER" in update for update in client.updates)
    assert "dense-1.5 at rate 1.5" in table["text/html"]
    assert "image/png" in picture
    assert "dense-1.5-short" in frame["text/html"]
    assert trial["text/plain"].startswith("Trial(section_errors=")
    assert (tmp_path / "first-curve.csv").exists()
