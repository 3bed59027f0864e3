"""Makes tables of the objects of other libraries, and tells when such an object has changed.

No library is imported here before one of its objects shows that it has been.
"""

import os
import sys
import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from relgo import _native
from relgo.errors import DataError, Error, ProgrammingError

# The rows of the streams that can be read only once, for as long as each stream's object lives.
_DRAINED: "weakref.WeakKeyDictionary[object, _native.Rows]" = weakref.WeakKeyDictionary()


def is_of(value: object, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def is_table(value: object) -> bool:
    """Whether a variable with this value can be named in a query."""
    protocols = ("__arrow_c_stream__", "__datafusion_table_provider__")
    classes = (("pandas", "DataFrame"), ("polars", "LazyFrame"), ("pyiceberg.table", "Table"))
    return any(hasattr(type(value), name) for name in protocols) or any(is_of(value, *known) for known in classes)


@dataclass
class Source:
    """An object that has been made a table."""

    value: object
    # Whether the object has the rows that the table has.
    is_unchanged: Callable[[], bool] = lambda: True
    # Whether it has versions, which makes that so quick to find that each statement does.
    has_versions: bool = False


def register(session: _native.Session, name: str, value: Any) -> Source:
    try:
        return _register(session, name, value)
    except Error:
        raise
    except (ValueError, TypeError, NotImplementedError, OverflowError) as cause:
        raise DataError(f'"{name}" cannot be made a table: {cause}') from cause


def _register(session: _native.Session, name: str, value: Any) -> Source:
    if is_of(value, "deltalake", "DeltaTable"):
        return _register_delta(session, name, value)
    if is_of(value, "pyiceberg.table", "Table"):
        version = _iceberg_version(value)
        session.register_stream(name, value.scan().to_arrow().__arrow_c_stream__())
        return Source(value, lambda: _iceberg_version(value) == version, has_versions=True)
    if is_of(value, "pandas", "DataFrame"):
        return _register_pandas(session, name, value)
    if is_of(value, "polars", "DataFrame"):
        return _register_polars(session, name, value)
    if hasattr(value, "__datafusion_table_provider__"):
        session.register_provider(name, value.__datafusion_table_provider__(session))
        return Source(value)
    if is_of(value, "polars", "LazyFrame"):
        _register_polars(session, name, value.collect())
        return Source(value, lambda: False)
    if is_of(value, "pyarrow", "RecordBatchReader") or hasattr(value, "__next__"):
        return _register_once(session, name, value)
    if is_of(value, "pyarrow.dataset", "Dataset"):
        stream = value.scanner().to_reader()
    elif hasattr(value, "__arrow_c_stream__"):
        stream = value
    else:
        raise ProgrammingError(
            f"a {type(value).__name__} cannot be a table. Give a data frame, an Arrow table or stream, a Delta or "
            "Iceberg table, a NetworkX graph, or a path"
        )
    session.register_stream(name, stream.__arrow_c_stream__())
    is_fixed = any(is_of(value, "pyarrow", kind) for kind in ("Table", "RecordBatch"))
    return Source(value, lambda: is_fixed)


def _register_once(session: _native.Session, name: str, stream: Any) -> Source:
    if not hasattr(stream, "__arrow_c_stream__"):
        raise ProgrammingError(f"a {type(stream).__name__} cannot be a table. Make a data frame of it")
    if stream in _DRAINED:
        session.register_stream(name, _DRAINED[stream].export())
    else:
        session.register_stream(name, stream.__arrow_c_stream__())
        _DRAINED[stream] = session.execute(f"FROM {quoted(name)}", None)
        _DRAINED[stream].read_all()
    return Source(stream)


def _register_polars(session: _native.Session, name: str, frame: Any) -> Source:
    import polars

    if column := next((column for column, kind in frame.schema.items() if kind == polars.Object), None):
        raise DataError(f'the column "{column}" of "{name}" holds Python objects. Give it a type of Polars')
    # A clone shares the columns, and Polars copies a shared column before it changes it.
    clone = frame.clone()
    # Arrow's reader refuses a column of no type as Polars lays it out.
    typed = clone.cast({polars.Null: polars.Int64}) if polars.Null in clone.dtypes else clone
    session.register_stream(name, typed.__arrow_c_stream__())
    return Source(frame, lambda: frame.schema == clone.schema and frame.equals(clone))


def _register_pandas(session: _native.Session, name: str, frame: Any) -> Source:
    import pyarrow

    # Arrow would share NumPy's arrays, which pandas changes in place. Columns that are Arrow's are not copied.
    copy = frame.copy(deep=True)
    has_named_index = any(level is not None and level not in copy.columns for level in copy.index.names)

    def as_arrow(rows: Any) -> Any:
        # Arrow would have a period as a number.
        periods = {column: "string" for column, kind in rows.dtypes.items() if str(kind).startswith("period[")}
        plain = rows.astype(periods) if periods else rows
        return pyarrow.Table.from_pandas(plain, preserve_index=has_named_index).replace_schema_metadata()

    table = as_arrow(copy)
    session.register_stream(name, table.__arrow_c_stream__())
    # The copy shares the lists and dictionaries in its cells with the frame.
    has_nested = any(pyarrow.types.is_nested(kind) for kind in table.schema.types)

    def is_unchanged() -> bool:
        if frame.index.names != copy.index.names:
            return False
        return bool(as_arrow(frame).equals(table) if has_nested else frame.equals(copy))

    return Source(frame, is_unchanged)


def _iceberg_version(table: Any) -> tuple[object, object]:
    return table.metadata.current_snapshot_id, table.metadata.current_schema_id


def _register_delta(session: _native.Session, name: str, table: Any) -> Source:
    version = table.version()
    if getattr(table, "_storage_options", None):
        # Only the object has the credentials.
        session.register_stream(name, table.to_pyarrow_table().__arrow_c_stream__())
    else:
        is_latest = version == type(table)(table.table_uri).version()
        session.register_delta(name, table.table_uri, None if is_latest else version)
    return Source(table, lambda: table.version() == version, has_versions=True)


def file_options(options: Mapping[str, object]) -> list[tuple[str, str]]:
    """Keyword arguments as the shell's flags: `header=False` is `--header no`."""
    flags = []
    for keyword, value in options.items():
        flag = keyword.replace("_", "-")
        if isinstance(value, bool):
            flags.append((flag, "yes" if value else "no"))
        elif not isinstance(value, (list, tuple)):
            flags.append((flag, str(value)))
        elif flag == "null":
            flags += [(flag, str(marker)) for marker in value]
        elif any("," in str(column) for column in value):
            raise ProgrammingError(f"a name in {keyword} cannot have a comma")
        else:
            flags.append((flag, ",".join(map(str, value))))
    return flags


def path_text(path: "str | os.PathLike[str]") -> str:
    return os.path.expanduser(os.fspath(path))


def _columns(own: dict[str, list[Any]], attributes: Iterable[Mapping[Any, Any]]) -> list[tuple[str, list[Any]]]:
    """`own`, and a column for each attribute. One that has the name of another column gets a `_` after it."""
    rows, columns = list(attributes), dict(own)
    for attribute in dict.fromkeys(key for row in rows for key in row):
        column = str(attribute)
        while column in columns:
            column += "_"
        columns[column] = [row.get(attribute) for row in rows]
    return list(columns.items())


def register_networkx(session: _native.Session, name: str, graph: Any) -> None:
    nodes, edges = list(graph.nodes(data=True)), list(graph.edges(data=True))
    ids = {node: node for node, _ in nodes}
    if not all(hasattr(node, "__index__") and not isinstance(node, bool) for node in ids):
        ids = {node: str(node) for node in ids}
        if len(set(ids.values())) < len(ids):
            ids = {node: repr(node) for node in ids}
    ends = {"source": [ids[edge[0]] for edge in edges], "target": [ids[edge[1]] for edge in edges]}
    session.register_columns(f"{name}_nodes", _columns({"id": list(ids.values())}, (data for _, data in nodes)))
    session.register_columns(f"{name}_edges", _columns(ends, (edge[2] for edge in edges)))
    session.execute(
        f"""CREATE OR REPLACE TEMPORARY PROPERTY GRAPH {quoted(name)}
            VERTEX TABLES ({quoted(f"{name}_nodes")} AS node KEY (id))
            EDGE TABLES ({quoted(f"{name}_edges")} AS "edge"
              SOURCE KEY ("source") REFERENCES node DESTINATION KEY (target) REFERENCES node)""",
        None,
    )
