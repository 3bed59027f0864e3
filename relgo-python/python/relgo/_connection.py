"""Connections, and the statements that they prepare."""

import functools
import os
from collections.abc import Callable, Iterable
from typing import Any

from relgo import _native, _progress, _sources
from relgo._cursor import Cursor
from relgo._parameters import Parameters, in_order
from relgo._result import Result
from relgo._variables import Variables
from relgo.errors import ProgrammingError

# How many texts with parameters a connection keeps prepared.
_PREPARED_TEXTS = 256


def connect(
    database: "str | os.PathLike[str] | None" = None,
    *,
    memory_limit: str | int | None = None,
    threads: int | None = None,
    timeout: float | None = None,
    progress: bool | _progress.Progress | None = None,
) -> "Connection":
    """Opens a connection.

    Args:
        database: A folder that keeps tables, views, graphs and their index. It is made if there is none. With no
            folder, or with ":memory:", everything ends with the connection.
        memory_limit: The most memory for queries and indexes: a number of bytes, or a size such as "4GB".
        threads: How many threads work on a query. The default is one for each core.
        timeout: The seconds after which a statement raises `Timeout`.
        progress: Whether work that takes over a second shows a line on standard error. By default it does in a
            terminal and in a notebook. A function is called with `(seconds, bytes reserved)`, and last with None.
    """
    if threads is not None and not (isinstance(threads, int) and 1 <= threads <= 1024):
        raise ProgrammingError(f"threads is a number from 1 to 1024, and not {threads!r}")
    if not callable(progress):
        progress = _progress.show if (_progress.is_watched() if progress is None else progress) else None
    folder = None if database in (None, ":memory:") else _sources.path_text(database or "")
    limit = None if memory_limit is None else str(memory_limit)
    return Connection(_native.Session(folder, limit, threads, timeout, progress), has_database=folder is not None)


class Connection:
    """Tables and graphs, and the statements on them. `connect` makes one. Threads can share it."""

    def __init__(self, session: _native.Session, has_database: bool) -> None:
        self._session, self._has_database = session, has_database
        self._variables = Variables(session)

        @functools.lru_cache(_PREPARED_TEXTS)
        def prepared(sql: str) -> tuple[_native.Statement, list[str]]:
            text, names = _native.number_parameters(sql)
            return session.prepare(text, False), names

        self._prepared = prepared

    def sql(self, sql: str, parameters: Parameters | None = None, *, timeout: float | None = None) -> Result:
        """Runs one statement of SQL or SQL/PGQ.

        `parameters` is a dictionary for `$name`, or a list for `$1` or `?`. They are values, and never become text.
        A table's name may be that of a variable which holds a data frame.
        """
        session = self._session
        if not isinstance(sql, str):
            raise ProgrammingError(f"a statement is a str, and not {type(sql).__name__}")
        if parameters is None:
            return self._result(sql, lambda text: session.execute(text, timeout))
        values = in_order(parameters, self._prepared(sql)[1])
        return self._result(sql, lambda text: session.execute_prepared(self._prepared(text)[0], values, timeout))

    execute = sql

    def _result(self, sql: str, start: Callable[[str], _native.Rows]) -> Result:
        rows, scope = self._variables.run(sql, start)
        return Result(sql, rows, lambda: self._variables.run(sql, start, scope)[0])

    def executemany(self, sql: str, parameters: Iterable[Parameters]) -> None:
        """Runs a statement once for each set of values."""
        self.cursor().executemany(sql, parameters)

    def prepare(self, sql: str) -> "PreparedStatement":
        """Checks a statement, and makes it ready to run many times with other values."""
        text, names = _native.number_parameters(sql)
        statement, _ = self._variables.run(text, lambda text: self._session.prepare(text, True))
        return PreparedStatement(self, sql, statement, names)

    def register(self, name: str, source: Any, **options: object) -> "Connection":
        """Makes `source` the table `name`, in the place of any that was registered under it.

        `source` is a pandas, Polars or PyArrow table, anything with `__arrow_c_stream__` or
        `__datafusion_table_provider__`, a Delta or PyIceberg table, or a path or a URL. A NetworkX graph becomes the
        graph `name`, over the tables `name_nodes` and `name_edges`.

        A frame's table keeps the rows that the frame has now, so register it again after a change. Files are read as
        they are at each query. `options` are the shell's options for files, such as `separator=";"`.
        """
        if not isinstance(name, str) or not name:
            raise ProgrammingError("register takes a name first, and then what is to have that name")
        name, is_path = name.lower(), isinstance(source, (str, os.PathLike))
        if options and not is_path:
            raise ProgrammingError(f"the option {next(iter(options))} is for files only")
        is_graph = _sources.is_of(source, "networkx", "Graph")
        for table in [f"{name}_nodes", f"{name}_edges"] if is_graph else [name]:
            # A database itself knows which of its tables a path may replace.
            if self._session.is_registered(table) is False and not (is_path and self._has_database):
                raise ProgrammingError(f'there is a table or a view "{table}" already. Drop it, or choose another name')
        followed = None
        with self._variables.turn:
            if is_path:
                self._session.attach(_sources.path_text(source), _sources.file_options({**options, "table": name}))
            elif is_graph:
                _sources.register_networkx(self._session, name, source)
            else:
                followed = _sources.register(self._session, name, source)
            self._variables.registered(name, followed)
        return self

    def attach(self, path: "str | os.PathLike[str]", **options: object) -> list[str]:
        """Makes a table of each file in a folder, as the shell's `--data` does. Gives their names."""
        return self._session.attach(_sources.path_text(path), _sources.file_options(options))

    def unregister(self, name: str) -> "Connection":
        """Removes a table that `register` or `attach` has made."""
        name = name.lower()
        if not self._session.is_registered(name):
            raise ProgrammingError(f'no table "{name}" is registered. DROP TABLE removes any other')
        self._session.execute(f"DROP TABLE {_sources.quoted(name)}", None)
        self._variables.registered(name, None)
        return self

    def interrupt(self) -> None:
        """Stops the statements that are running in other threads, which raise `Interrupted`."""
        self._session.interrupt()

    def cursor(self) -> Cursor:
        """A cursor as PEP 249 describes it. It has the tables and graphs of this connection."""
        return Cursor(self)

    def commit(self) -> None:
        """Does nothing, since each statement is committed when it returns."""

    def rollback(self) -> None:
        """Does nothing, since no statement is ever left uncommitted. Tools call it after an error."""

    def close(self) -> None:
        """Frees the tables and their index. Any later statement raises `InterfaceError`."""
        self._prepared.cache_clear()
        self._variables = Variables(self._session)
        self._session.close()

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class PreparedStatement:
    """A statement that is planned once. `Connection.prepare` makes one. Threads can run it at the same time."""

    def __init__(self, connection: Connection, sql: str, statement: _native.Statement, names: list[str]) -> None:
        self._connection, self._sql, self._statement, self._names = connection, sql, statement, names

    def execute(self, parameters: Parameters = (), *, timeout: float | None = None) -> Result:
        """Runs it with these values, on the tables as they are now."""
        values, session = in_order(parameters, self._names), self._connection._session
        return self._connection._result(self._sql, lambda _: session.execute_prepared(self._statement, values, timeout))

    __call__ = execute
