import os
from collections.abc import Callable, Sequence
from typing import Any, final

__version__: str

_Element = tuple[str, list[str], tuple[str, str] | None, list[tuple[str, str | None]]]
_NamedValues = tuple[str, dict[str, str]] | None

@final
class Statement: ...

@final
class Rows:
    def columns(self) -> list[tuple[str, str]]:
        """Each column's name and Arrow type."""
    def is_gone(self) -> bool:
        """Whether the rows have been given to a reader, or reading them has failed."""
    def count(self) -> int | None:
        """The number of rows, once all have come."""
    def read_all(self) -> None: ...
    def tuples(self) -> list[tuple[Any, ...]]: ...
    def reader(self) -> Rows:
        """The rows for one pass. Unless all have come, these are gone afterwards."""
    def next_tuples(self) -> list[tuple[Any, ...]]:
        """Takes the next batch. It is empty at the end."""
    def export(self) -> object:
        """As `reader`, as the capsule of an Arrow stream."""
    def head(self, count: int) -> list[list[str | None]]:
        """The first rows that have come, as text."""
    def plan(self) -> str | None:
        """The text of the plans, if these are the rows of `EXPLAIN`."""

@final
class Session:
    def __new__(
        cls,
        database: str | os.PathLike[str] | None,
        memory_limit: str | None,
        threads: int | None,
        timeout: float | None,
        progress: Callable[[tuple[float, int] | None], object] | None,
    ) -> Session: ...
    def execute(self, sql: str, timeout: float | None) -> Rows: ...
    def prepare(self, sql: str, checks: bool) -> Statement: ...
    def execute_prepared(self, statement: Statement, values: Sequence[object], timeout: float | None) -> Rows: ...
    def interrupt(self) -> None: ...
    def close(self) -> None: ...
    def attach(self, path: str, options: list[tuple[str, str]]) -> list[str]: ...
    def register_stream(self, name: str, capsule: object) -> None: ...
    def register_columns(self, name: str, columns: list[tuple[str, list[Any]]]) -> None: ...
    def register_provider(self, name: str, capsule: object) -> None: ...
    def register_delta(self, name: str, path: str, version: int | None) -> None: ...
    def unregister(self, name: str) -> None: ...
    def is_registered(self, name: str) -> bool | None:
        """Whether the table of that name is one that Python has given. None if there is no such table."""
    def __datafusion_logical_extension_codec__(self, _session: object = None) -> object: ...

def number_parameters(sql: str) -> tuple[str, list[str]]: ...
def draw(
    title: str, elements: list[_Element], labels: dict[str, str], sizes: _NamedValues, colors: _NamedValues
) -> list[str]:
    """The picture as a web page and in DOT, and its caption."""

def run_shell(arguments: list[str]) -> int: ...
