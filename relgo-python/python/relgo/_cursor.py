"""The cursor and the type objects of PEP 249."""

import datetime
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

from relgo._parameters import Parameters
from relgo._result import Description, Result, Row
from relgo.errors import InterfaceError, ProgrammingError

if TYPE_CHECKING:
    from relgo._connection import Connection


class _Types:
    """Equal to the type code of each column whose Arrow type starts with one of its names."""

    def __init__(self, *names: str) -> None:
        self._names = names

    def __eq__(self, code: object) -> bool:
        return code is self or (isinstance(code, str) and code.startswith(self._names))

    def __hash__(self) -> int:
        return hash(self._names)


STRING = _Types("Utf8", "LargeUtf8")
BINARY = _Types("Binary", "LargeBinary", "FixedSizeBinary")
NUMBER = _Types("Int8", "Int16", "Int32", "Int64", "UInt", "Float", "Decimal")
DATETIME = _Types("Date", "Time")
ROWID = _Types()

Binary, Date, Time, Timestamp = bytes, datetime.date, datetime.time, datetime.datetime
DateFromTicks, TimestampFromTicks = Date.fromtimestamp, Timestamp.fromtimestamp


def TimeFromTicks(ticks: float) -> datetime.time:
    return TimestampFromTicks(ticks).time()


class Cursor:
    """Runs statements, and reads the rows of the last one once. `Connection.cursor` makes one."""

    def __init__(self, connection: "Connection") -> None:
        self.connection = connection
        self.arraysize = 1
        # The rows that the last INSERT, UPDATE or DELETE has changed, and otherwise -1.
        self.rowcount = -1
        self._result: Result | None = None
        self._is_closed = False

    @property
    def description(self) -> Description | None:
        """For each column, its name and its Arrow type. None if the last statement had no result."""
        return None if self._result is None else self._result.description

    def execute(self, sql: str, parameters: Parameters | None = None) -> "Cursor":
        """Runs a statement as `Connection.sql` does."""
        if self._is_closed:
            raise InterfaceError("the cursor is closed")
        self._result, self.rowcount = None, -1
        result = self.connection.sql(sql, parameters)
        if result.columns == ["count"] and sql.lstrip()[:6].upper() in ("INSERT", "UPDATE", "DELETE"):
            self.rowcount = result.fetchall()[0][0]
        self._result = result if result.columns else None
        return self

    def executemany(self, sql: str, parameters: Iterable[Parameters]) -> "Cursor":
        """Runs a statement once for each set of values. Each run is committed by itself."""
        counts = [self.execute(sql, values).rowcount for values in parameters]
        self._result, self.rowcount = None, -1 if -1 in counts else sum(counts)
        return self

    def _rows(self) -> Result:
        if self._is_closed:
            raise InterfaceError("the cursor is closed")
        if self._result is None:
            raise ProgrammingError("the cursor has no rows to fetch. Execute a query first")
        return self._result

    def fetchone(self) -> Row | None:
        """The next row, or None after the last."""
        return self._rows().fetchone()

    def fetchmany(self, size: int | None = None) -> list[Row]:
        """Up to `size` more rows, or `arraysize` of them."""
        return self._rows().fetchmany(self.arraysize if size is None else size)

    def fetchall(self) -> list[Row]:
        """The rows that have not been fetched."""
        return self._rows()._take(None)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.fetchone, None)

    def setinputsizes(self, sizes: Any) -> None:
        """Does nothing, as PEP 249 allows."""

    def setoutputsize(self, size: Any, column: Any = None) -> None:
        """Does nothing, as PEP 249 allows."""

    def close(self) -> None:
        """Lets go of the rows."""
        self._result, self._is_closed = None, True

    def __enter__(self) -> "Cursor":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
