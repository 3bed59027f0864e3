"""The exceptions and the warning that RelGo raises. They have the hierarchy of PEP 249."""

import sys
import warnings
from types import FrameType


class Warning(UserWarning):
    """A guess about a file, or a saved index that had to be built again."""


class Error(Exception):
    """Any error of RelGo. If it is about a place in a statement, its text has a caret under that place."""


class InterfaceError(Error):
    """The connection or the cursor cannot be used: it is closed, or it comes from before a fork."""


class DatabaseError(Error):
    """A statement has failed."""


class ProgrammingError(DatabaseError):
    """The statement or the call is wrong: its syntax, a name, a type or its parameters."""


class DataError(DatabaseError):
    """A value cannot be converted or computed."""


class IntegrityError(DatabaseError):
    """PEP 249 asks for this class. RelGo does not raise it."""


class NotSupportedError(DatabaseError):
    """RelGo does not do what was asked."""


class InternalError(DatabaseError):
    """A bug has stopped the statement. The connection still works."""


class OperationalError(DatabaseError):
    """The statement failed while it ran, for example because a file could not be read."""


class OutOfMemory(OperationalError):
    """The statement needs more memory than the connection's limit leaves."""


class Interrupted(OperationalError):
    """`Connection.interrupt` has stopped the statement."""


class Timeout(Interrupted, TimeoutError):
    """The statement has taken longer than its time-out."""


def caller() -> tuple[FrameType, int]:
    """The innermost frame outside this package, and how many lie between it and the function that asks."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str) -> None:
    warnings.warn(message, Warning, stacklevel=caller()[1])
