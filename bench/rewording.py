"""Write a query's fixed-length patterns in other ways that mean the same."""

import re
from collections.abc import Callable

Paths = list[list[str]]  # each path is its vertex and edge terms, in order

TEXT = r"'[^']*'"
VERTEX = rf"\((?:{TEXT}|[^()']|\((?:{TEXT}|[^()'])*\))*\)"
EDGE = rf"<?-\[(?:{TEXT}|[^\]'])*\]->?"
PATH = rf"{VERTEX}(?:\s*{EDGE}\s*{VERTEX})*"
PATTERN = re.compile(rf"(?<=MATCH )({PATH}(?:\s*,\s*{PATH})*)(?=\s*(?:WHERE|COLUMNS))")


def reword(query: str, change: Callable[[Paths], Paths]) -> str:
    def one(pattern: re.Match[str]) -> str:
        paths = [re.findall(f"{VERTEX}|{EDGE}", path) for path in re.findall(PATH, pattern[1])]
        return ", ".join("".join(path) for path in change(paths))

    return PATTERN.sub(one, query)


def turned(term: str) -> str:
    if term.startswith("<-") and not term.endswith("->"):
        return f"{term[1:]}>"
    if term.startswith("-") and term.endswith("->"):
        return f"<{term[:-1]}"
    return term


def backwards(paths: Paths) -> Paths:
    return [[turned(term) for term in reversed(path)] for path in paths]


def reordered(paths: Paths) -> Paths:
    return paths[::-1]


def rewordings(query: str) -> dict[str, str | None]:
    """The other wordings by name. None where one changes nothing, as reordering a single path."""
    changes: dict[str, Callable[[Paths], Paths]] = {
        "backwards": backwards,
        "reordered": reordered,
        "both": lambda paths: reordered(backwards(paths)),
    }
    seen = {reword(query, lambda paths: paths)}
    found: dict[str, str | None] = {}
    for name, change in changes.items():
        text = reword(query, change)
        found[name] = None if text in seen else text
        seen.add(text)
    return found
