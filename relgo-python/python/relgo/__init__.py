"""SQL/PGQ graph queries over data frames, files and Delta tables.

>>> import relgo
>>> con = relgo.connect()
>>> con.sql("SELECT $x + 1", {"x": 1}).fetchall()
[(2,)]

The module also follows PEP 249, so `pandas.read_sql` and other tools can use a connection.
"""

from relgo._connection import Connection, PreparedStatement, connect
from relgo._cursor import (
    BINARY,
    DATETIME,
    NUMBER,
    ROWID,
    STRING,
    Binary,
    Cursor,
    Date,
    DateFromTicks,
    Time,
    TimeFromTicks,
    Timestamp,
    TimestampFromTicks,
)
from relgo._native import __version__
from relgo._picture import Picture
from relgo._result import Result
from relgo.errors import (
    DatabaseError,
    DataError,
    Error,
    IntegrityError,
    InterfaceError,
    InternalError,
    Interrupted,
    NotSupportedError,
    OperationalError,
    OutOfMemory,
    ProgrammingError,
    Timeout,
    Warning,
)

apilevel = "2.0"
threadsafety = 2
paramstyle = "qmark"

__all__ = [
    "BINARY", "DATETIME", "NUMBER", "ROWID", "STRING", "Binary", "Connection", "Cursor", "DataError", "DatabaseError",
    "Date", "DateFromTicks", "Error", "IntegrityError", "InterfaceError", "InternalError", "Interrupted",
    "NotSupportedError", "OperationalError", "OutOfMemory", "Picture", "PreparedStatement", "ProgrammingError",
    "Result", "Time", "TimeFromTicks", "Timeout", "Timestamp", "TimestampFromTicks", "Warning", "__version__",
    "apilevel", "connect", "paramstyle", "threadsafety",
]  # fmt: skip
