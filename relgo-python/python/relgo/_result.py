"""The result of a statement, and the forms that it can take."""

import importlib
import itertools
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from relgo import _display, _elements, _native
from relgo._picture import Picture, Value, draw
from relgo.errors import ProgrammingError

if TYPE_CHECKING:
    import networkx
    import pandas
    import polars
    import pyarrow

Row = tuple[Any, ...]
Description = list[tuple[str, str, None, None, None, None, None]]


def _library(name: str, method: str) -> Any:
    try:
        return sys.modules.get(name) or importlib.import_module(name)
    except ImportError as missing:
        raise ImportError(f"{method} needs {name}. Install it with: pip install {name}", name=name) from missing


class Result:
    """The rows of a statement.

    `fetchall`, `draw` and the methods that start with `to_` read all the rows and keep them, so any number of them can
    be called. Iteration and `__arrow_c_stream__` hold only a batch at a time. If the result is large, whatever reads it
    after one of those runs the query again.
    """

    __slots__ = ("_again", "_cursor", "_has_failed", "_native_rows", "_sql")

    def __init__(self, sql: str, rows: _native.Rows, again: Callable[[], _native.Rows]) -> None:
        self._sql, self._native_rows, self._again = sql, rows, again
        self._cursor: Iterator[Row] | None = None
        self._has_failed = False

    def _rows(self) -> _native.Rows:
        if self._native_rows.is_gone():
            self._native_rows = self._again()
        return self._native_rows

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return [name for name, _ in self._native_rows.columns()]

    @property
    def description(self) -> Description:
        """For each column, its name and its Arrow type, in the form of PEP 249."""
        return [(name, kind, None, None, None, None, None) for name, kind in self._native_rows.columns()]

    def __iter__(self) -> Iterator[Row]:
        return itertools.chain.from_iterable(iter(self._rows().reader().next_tuples, []))

    def _take(self, count: int | None) -> list[Row]:
        if self._has_failed:
            raise ProgrammingError("reading this result has failed part of the way. Run the statement again")
        if self._cursor is None:
            self._cursor = iter(self)
        self._has_failed = True
        rows = list(itertools.islice(self._cursor, count))
        self._has_failed = False
        return rows

    def fetchone(self) -> Row | None:
        """The next row, or None after the last."""
        return next(iter(self._take(1)), None)

    def fetchmany(self, size: int = 1) -> list[Row]:
        """Up to `size` more rows."""
        return self._take(max(size, 0))

    def fetchall(self) -> list[Row]:
        """All the rows as tuples. After `fetchone` or `fetchmany`, it gives the rest."""
        return self._rows().tuples() if self._cursor is None else self._take(None)

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        """The rows as a stream of Arrow batches, for any library that takes one."""
        return self._rows().export()

    def _whole(self) -> "Result":
        self._rows().read_all()
        return self

    def to_arrow(self) -> "pyarrow.Table":
        """The rows as a PyArrow table."""
        return _library("pyarrow", "to_arrow").RecordBatchReader.from_stream(self._whole()).read_all()

    def to_pandas(self) -> "pandas.DataFrame":
        """The rows as a pandas frame. A column of integers that has a NULL stays one of integers."""
        types, pyarrow = _library("pandas", "to_pandas").api.types, _library("pyarrow", "to_pandas")
        table = self.to_arrow()
        frame: pandas.DataFrame = table.to_pandas()
        for place, column in enumerate(table.columns):
            # PyArrow would make floats of them, which round a large id.
            if column.null_count and pyarrow.types.is_integer(column.type):
                nullable = types.pandas_dtype(str(column.type).replace("uint", "UInt").replace("int", "Int"))
                frame.isetitem(place, nullable.__from_arrow__(column))
        return frame

    def to_polars(self) -> "polars.DataFrame":
        """The rows as a Polars frame."""
        if len(set(names := self.columns)) < len(names):
            raise ProgrammingError(
                f"Polars needs a name for each column, and they are {names}. Give them others with AS"
            )
        frame: polars.DataFrame = _library("polars", "to_polars").DataFrame(self._whole())
        return frame

    def to_networkx(self) -> "networkx.MultiDiGraph[str]":
        """The vertices, edges and paths in the rows, with their element ids for nodes and for the keys of edges.

        Each has its properties as attributes, and its labels as the attribute `labels`.
        """
        graph: networkx.MultiDiGraph[str] = _library("networkx", "to_networkx").MultiDiGraph()
        for element in _elements.in_rows(self._rows().tuples()):
            attributes = {"labels": element.labels, **element.properties}
            if element.ends:
                graph.add_edge(*element.ends, element.id)
                graph.edges[(*element.ends, element.id)].update(attributes)
            else:
                graph.add_nodes_from([(element.id, attributes)])
        return graph

    def draw(self, *, label: Value | None = None, size: Value | None = None, color: Value | None = None) -> Picture:
        """A picture of the vertices, edges and paths in the rows, which a notebook shows.

        Each option is the name of a property, the name of a column, or a dictionary by element id. A column gives its
        value to the nearest column on its left that holds a vertex or an edge.
        """
        return draw(self._sql, self.columns, self._rows().tuples(), label, size, color)

    def show(self, rows: int = _display.ROWS) -> None:
        """Prints the first rows."""
        print(_display.as_text(self._whole()._rows() if rows > _display.READY_ROWS else self._rows(), rows))

    def __repr__(self) -> str:
        return _display.as_text(self._rows(), _display.ROWS)

    def _repr_html_(self) -> str:
        return _display.as_html(self._rows(), _display.ROWS)
