"""Finds the vertices and the edges among the values of a result."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from relgo.errors import ProgrammingError


@dataclass
class Element:
    id: str
    labels: list[str]
    # Those that are not NULL.
    properties: dict[str, Any]
    # The ids of an edge's source and destination.
    ends: tuple[str, str] | None


def is_element(value: object) -> bool:
    return isinstance(value, dict) and isinstance(value.get("id"), str) and isinstance(value.get("labels"), list)


def _within(value: Any) -> Iterator[dict[str, Any]]:
    """A path is a dictionary of lists of elements."""
    if is_element(value):
        yield value
    elif isinstance(value, (dict, list, tuple)):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _within(item)


def in_rows(rows: Iterable[tuple[Any, ...]]) -> list[Element]:
    """Each element once, in the order of the rows."""
    found: dict[str, Element] = {}
    has_values = False
    for row in rows:
        has_values = has_values or any(value is not None and not isinstance(value, (dict, list)) for value in row)
        for value in _within(row):
            ends = (value["source"], value["destination"]) if "source" in value else None
            element = found.setdefault(value["id"], Element(value["id"], value["labels"], {}, ends))
            element.properties |= {k: v for k, v in (value.get("properties") or {}).items() if v is not None}
    if has_values and not found:
        raise ProgrammingError(
            "the result has no vertex, edge or path. Name whole variables, as in MATCH (a)-[e]->(b) COLUMNS (a, e, b)"
        )
    return list(found.values())
