"""Pictures of the elements in a result."""

import html
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relgo import _elements, _native
from relgo.errors import ProgrammingError

# The name of a property or of a column, or the values themselves by element id.
Value = str | Mapping[str, Any]


class Picture:
    """A drawing of vertices and edges. It needs no network, and markup in the data shows as text."""

    def __init__(self, page: str, dot: str, caption: str) -> None:
        # A whole web page.
        self.html = page
        # Input for Graphviz.
        self.dot = dot
        self._caption = caption

    def save(self, path: "str | os.PathLike[str]") -> None:
        """Writes it to a file whose name ends in .html or .dot."""
        texts = {".html": self.html, ".htm": self.html, ".dot": self.dot, ".gv": self.dot}
        if (suffix := Path(path).suffix.lower()) not in texts:
            raise ProgrammingError(f"cannot draw to {path}. End the name with .html or .dot")
        Path(path).write_text(texts[suffix], encoding="utf-8")

    def __repr__(self) -> str:
        return f"<relgo.Picture of {self._caption}>"

    def _repr_html_(self) -> str:
        style = "width: 100%; height: 560px; border: 1px solid #dde2e8"
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{html.escape(self.html)}"></iframe>'


def _values(
    choice: Value, columns: list[str], rows: list[tuple[Any, ...]], elements: list[_elements.Element]
) -> tuple[str, dict[str, str]]:
    if not isinstance(choice, str):
        return "value", {str(key): str(value) for key, value in choice.items() if value is not None}
    if choice in columns:
        place, found = columns.index(choice), {}
        for row in rows:
            owner = next(filter(_elements.is_element, [*reversed(row[:place]), *row[place + 1 :]]), None)
            if owner and row[place] is not None:
                found[owner["id"]] = str(row[place])
        return choice, found
    found = {element.id: str(element.properties[choice]) for element in elements if choice in element.properties}
    if elements and not found:
        raise ProgrammingError(f'"{choice}" is neither a column of the result nor a property of its elements')
    return choice, found


def draw(
    sql: str,
    columns: list[str],
    rows: list[tuple[Any, ...]],
    label: Value | None,
    size: Value | None,
    color: Value | None,
) -> Picture:
    elements = _elements.in_rows(rows)
    labels, sizes, colors = (None if v is None else _values(v, columns, rows, elements) for v in (label, size, color))
    fields: list[Any] = [(e.id, e.labels, e.ends, [(k, str(v)) for k, v in e.properties.items()]) for e in elements]
    title = " ".join(sql.split())
    return Picture(
        *_native.draw(
            title if len(title) <= 200 else title[:199] + "…", fields, labels[1] if labels else {}, sizes, colors
        )
    )
