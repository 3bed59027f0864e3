"""Runs the manual's Python examples and the notebook, and looks at a picture in a browser."""

import contextlib
import io
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import nbclient
import nbformat
import pyarrow as pa
import pytest
from conftest import GRAPH

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
@pytest.mark.filterwarnings("ignore:pandas only supports")
def test_a_page_prints_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", (ROOT / page).read_text(), re.S)
    assert examples
    scope = {}
    for code, shown in examples:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, scope)
        assert printed.getvalue() == shown, code


def test_the_notebook_runs():
    notebook = nbformat.read(ROOT / "docs/marsh.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": ROOT / "docs"}}).execute()
    shown = "".join(
        out.get("data", {}).get("text/html", "") for cell in notebook.cells for out in cell.get("outputs", [])
    )
    assert all(part in shown for part in ("<table>", "<pre>", "<iframe", "heron"))


MEASURE = """<script>
const boxes = (selector) => [...document.querySelectorAll(selector)].map((box) => box.getBoundingClientRect());
const figures = { boxes: boxes(".vertex rect"), texts: boxes(".vertex text"), images: document.images.length };
document.body.textContent = JSON.stringify(figures);
</script>"""


def test_a_browser_shows_boxes_that_hold_their_text_and_do_not_overlap(con, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        assert not os.environ.get("RELGO_CI"), "the test needs chromium"
        pytest.skip("chromium is not installed")
    names = ["<img src=x>", "WWWWWWWWWWWWWWWWWWWW", "東京国際空港", *(f"Airport number {n}" for n in range(9))]
    con.register("knows", pa.table({"a": names * len(names), "b": sorted(names * len(names))})).sql(GRAPH)
    picture = con.sql("FROM GRAPH_TABLE (g MATCH (a)-[e]->(b) COLUMNS (a, length(a.id) AS n, e, b))").draw(size="n")
    (tmp_path / "p.html").write_text(picture.html + MEASURE, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update"
    sandbox = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [
        browser,
        *flags.split(),
        *sandbox,
        "--disable-sync",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
    ]
    page = subprocess.run([*command, (tmp_path / "p.html").as_uri()], capture_output=True, text=True, check=True).stdout
    found = json.loads(re.search(r"<body>(.*\})", page, re.S)[1])
    assert (len(found["boxes"]), found["images"]) == (len(names), 0)
    for place, (box, text) in enumerate(zip(found["boxes"], found["texts"], strict=True)):
        assert box["left"] <= text["left"] < text["right"] <= box["right"]
        for other in found["boxes"][:place]:
            sides = [("right", "left"), ("bottom", "top")]
            assert any(box[end] < other[start] or other[end] < box[start] for end, start in sides)
