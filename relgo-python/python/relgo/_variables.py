"""Lets a statement name a frame that is in a variable of its caller.

A statement that misses a table looks for a variable, makes that a table, and runs again. The table goes when the
statement has started, unless a graph or a view has been defined over it.
"""

import re
import threading
import time
from collections import ChainMap
from collections.abc import Callable, Mapping
from typing import TypeVar

from relgo import _native, _sources
from relgo.errors import ProgrammingError, caller

T = TypeVar("T")
Scope = Mapping[str, object]

_MISSING = re.compile(r"""table '[^'.]+\.[^'.]+\.([^']+)' not found|table "([^"]+)"(?: does not|, which no)""")
_COMMENTS = r"(?:\s|--[^\n]*\n|/\*.*?\*/)*"
_LASTING = re.compile(rf"{_COMMENTS}(?:PREPARE|(?:CREATE|ALTER)\s+(?:\w+\s+){{0,3}}(?:VIEW|PROPERTY))\b", re.I | re.S)
_CREATED = re.compile(
    rf'({_COMMENTS}CREATE\s+)(?:OR\s+REPLACE\s+)?((?:TEMP\w*\s+)?TABLE\s+)(?:IF\s+NOT\s+EXISTS\s+)?("?(\w+)"?\s)',
    re.I | re.S,
)


def _callers_scope() -> Scope:
    frame, _ = caller()
    return ChainMap(frame.f_locals, frame.f_globals)


def _variable(scope: Scope, name: str) -> object | None:
    """SQL has made the name lower case, so one in another case counts if there is no other."""
    if _sources.is_table(scope.get(name)):
        return scope[name]
    fitting = [value for key, value in list(scope.items()) if key.lower() == name and _sources.is_table(value)]
    return fitting[0] if len(fitting) == 1 else None


class Variables:
    """The tables of one connection that follow Python objects."""

    def __init__(self, session: _native.Session) -> None:
        self._session = session
        self._turn = threading.RLock()
        # The registered objects that have versions.
        self._versioned: dict[str, _sources.Source] = {}
        # The variables that graphs and views read.
        self._lasting: dict[str, _sources.Source] = {}
        # Every name that has stood for a variable. Two threads may have different frames under one, so the
        # statements that have such a name take turns.
        self._names: set[str] = set()
        self._running_freely: list[str] = []

    def registered(self, name: str, source: _sources.Source | None) -> None:
        """Notes that `name` has been registered for `source`, or for something that needs no following."""
        with self._turn:
            self._lasting.pop(name, None)
            self._versioned.pop(name, None)
            if source and source.has_versions:
                self._versioned[name] = source

    def run(self, sql: str, start: Callable[[str], T], scope: Scope | None = None) -> tuple[T, Scope]:
        """What `start` gives for the statement, and the variables that were made tables for it."""
        if self._versioned and not all(source.is_unchanged() for source in list(self._versioned.values())):
            with self._turn:
                self._follow(self._versioned, {})
        self._running_freely.append(sql)
        try:
            if not self._lasting and not (self._names and any(name in sql.lower() for name in list(self._names))):
                return start(sql), {}
        except ProgrammingError as error:
            if not self._missed(error, _callers_scope() if scope is None else scope):
                raise
        finally:
            self._running_freely.remove(sql)
        with self._turn:
            return self._run_in_turn(sql, start, _callers_scope() if scope is None else scope)

    def _missed(self, error: ProgrammingError, scope: Scope) -> tuple[str, object] | None:
        found = _MISSING.search(str(error))
        name = found and (found[1] or found[2]).lower()
        value = _variable(scope, name) if name else None
        return (name, value) if name and value is not None else None

    def _follow(self, sources: dict[str, _sources.Source], scope: Scope) -> None:
        for name, source in list(sources.items()):
            value = _variable(scope, name) if name in scope or sources is self._lasting else None
            if (value is None or value is source.value) and source.is_unchanged():
                continue
            if self._session.is_registered(name):
                sources[name] = _sources.register(self._session, name, source.value if value is None else value)
            else:
                # A statement has dropped or replaced the table.
                del sources[name]

    def _run_in_turn(self, sql: str, start: Callable[[str], T], scope: Scope) -> tuple[T, Scope]:
        self._follow(self._lasting, scope)
        borrowed: dict[str, _sources.Source] = {}
        try:
            while True:
                try:
                    started = start(self._replacing_variable(sql, borrowed))
                    break
                except ProgrammingError as error:
                    missed = self._missed(error, scope)
                    if not missed or self._session.is_registered(missed[0]) is not None:
                        raise
                borrowed[missed[0]] = self._borrow(*missed)
            used = {name: source.value for name, source in borrowed.items()}
            if _LASTING.match(sql):
                self._lasting |= borrowed
                borrowed = {}
            return started, used
        finally:
            for name in borrowed:
                if self._session.is_registered(name):
                    self._session.unregister(name)

    def _borrow(self, name: str, value: object) -> _sources.Source:
        self._names.add(name)
        # A statement that began before the name was known must not find this thread's frame under it.
        while any(name in sql.lower() for sql in list(self._running_freely)):
            time.sleep(0.001)
        return _sources.register(self._session, name, value)

    def _replacing_variable(self, sql: str, borrowed: Mapping[str, object]) -> str:
        """`CREATE TABLE people AS FROM people` replaces the table that stands for the variable."""
        created = _CREATED.match(sql)
        name = created[4].lower() if created else ""
        if created and (name in borrowed or name in self._lasting) and self._session.is_registered(name):
            return f"{created[1]}OR REPLACE {created[2]}{created[3]}{sql[created.end() :]}"
        return sql
