"""Lets a statement name a frame that is in a variable of its caller.

A statement that misses a table looks for a variable, makes that a table, and runs again. The table goes when the
statement has started, unless a graph or a view has been defined over it.
"""

import re
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from relgo import _native, _sources
from relgo.errors import ProgrammingError, caller

T = TypeVar("T")

_MISSING = re.compile(r"""table '[^'.]+\.[^'.]+\.([^']+)' not found|table "([^"]+)"(?: does not|, which no)""")
_COMMENTS = r"(?:\s|--[^\n]*\n|/\*.*?\*/)*"
_LASTING = re.compile(rf"{_COMMENTS}(?:PREPARE|(?:CREATE|ALTER)\s+(?:\w+\s+){{0,3}}(?:VIEW|PROPERTY))\b", re.I | re.S)
_DROP = re.compile(rf"{_COMMENTS}DROP\b", re.I | re.S)
_CHANGED = re.compile(rf'{_COMMENTS}(?:INSERT\s+(?:INTO|OVERWRITE)|UPDATE|DELETE\s+FROM)\s+"?(\w+)', re.I | re.S)
_CREATED = re.compile(
    rf'({_COMMENTS}CREATE\s+)(?:OR\s+REPLACE\s+)?((?:TEMP\w*\s+)?TABLE\s+)(?:IF\s+NOT\s+EXISTS\s+)?("?(\w+)"?\s)',
    re.I | re.S,
)


@dataclass
class Scope:
    """The variables that a statement can name."""

    locals: Mapping[str, Any]
    globals: Mapping[str, Any]
    # The function that has the locals.
    code: object = None

    @staticmethod
    def of_caller() -> "Scope":
        frame, _ = caller()
        return Scope({} if frame.f_locals is frame.f_globals else frame.f_locals, frame.f_globals, frame.f_code)

    def find(self, name: str) -> "Variable | None":
        if (value := _table_in(self.locals, name)) is not None:
            return Variable(value, self.code)
        value = None if name in self.locals else _table_in(self.globals, name)
        return None if value is None else Variable(value, self.globals)


@dataclass
class Variable:
    value: object
    # The globals of its module, or the code of its function.
    owner: object

    def follow(self, name: str, scope: Scope) -> None:
        """Takes the value that it has now, if that can be seen. Another variable of its name does not count."""
        names = self.owner if isinstance(self.owner, dict) else scope.locals if self.owner is scope.code else {}
        if (value := _table_in(names, name)) is not None:
            self.value = value


_NO_VARIABLES = Scope({}, {})


def _missing(error: ProgrammingError) -> str | None:
    found = _MISSING.search(str(error))
    return (found[1] or found[2]).lower() if found else None


def _table_in(scope: Mapping[str, Any], name: str) -> object | None:
    """SQL has made the name lower case, so one in another case counts if there is no other."""
    if _sources.is_table(scope.get(name)):
        found: object = scope[name]
        return found
    fitting = [value for key, value in list(scope.items()) if key.lower() == name and _sources.is_table(value)]
    return fitting[0] if len(fitting) == 1 else None


class Variables:
    """The tables of one connection that follow Python objects."""

    def __init__(self, session: _native.Session) -> None:
        self._session = session
        # Whoever changes what a name means holds it.
        self.turn = threading.RLock()
        # The registered objects that have versions.
        self._versioned: dict[str, _sources.Source] = {}
        # The variables that graphs and views read.
        self._lasting: dict[str, _sources.Source] = {}
        self._variables: dict[str, Variable] = {}
        # Every name that has stood for a variable. Two threads may have different frames under one, so the
        # statements that have such a name take turns.
        self._names: set[str] = set()
        self._running_freely: list[str] = []

    def registered(self, name: str, source: _sources.Source | None) -> None:
        """Notes that `name` has been registered for `source`, or for something that needs no following."""
        with self.turn:
            self._lasting.pop(name, None)
            self._versioned.pop(name, None)
            if source and source.has_versions:
                self._versioned[name] = source

    def run(self, sql: str, start: Callable[[str], T], scope: Scope | None = None) -> tuple[T, Scope]:
        """What `start` gives for the statement, and the variables that were made tables for it."""
        if self._versioned and not all(source.is_unchanged() for source in list(self._versioned.values())):
            with self.turn:
                for name, source in list(self._versioned.items()):
                    self._renew(self._versioned, name, source.value)
        self._running_freely.append(sql)
        try:
            if not self._lasting and not (self._names and any(name in sql.lower() for name in list(self._names))):
                return start(sql), _NO_VARIABLES
        except ProgrammingError as error:
            # The table may be a variable, or another thread may be replacing it.
            if not _missing(error):
                raise
        finally:
            self._running_freely.remove(sql)
        with self.turn:
            return self._run_in_turn(sql, start, scope or Scope.of_caller())

    def _renew(self, sources: dict[str, _sources.Source], name: str, value: object) -> None:
        if value is sources[name].value and sources[name].is_unchanged():
            return
        if self._session.is_registered(name):
            sources[name] = _sources.register(self._session, name, value)
        else:
            # A statement has dropped or replaced the table.
            del sources[name]

    def _follow(self, sql: str, scope: Scope) -> None:
        """Brings the variables of graphs and views up to date. A statement that names one itself means its own."""
        for name in list(self._lasting):
            self._variables[name].follow(name, scope)
            is_lasting = _LASTING.match(sql)
            is_named = re.search(rf'(?:\bFROM|\bJOIN|,|\bTABLES\s*\()\s*"?{re.escape(name)}\b', sql, re.I)
            variable = (scope.find(name) if is_named else None) or self._variables[name]
            self._renew(self._lasting, name, variable.value)
            if is_lasting:
                self._variables[name] = variable

    def _run_in_turn(self, sql: str, start: Callable[[str], T], scope: Scope) -> tuple[T, Scope]:
        if not _DROP.match(sql):
            self._follow(sql, scope)
        changed = found[1].lower() if (found := _CHANGED.match(sql)) else None
        borrowed: dict[str, _sources.Source] = {}
        variables: dict[str, Variable] = {}
        try:
            while True:
                if changed in borrowed or (changed in self._lasting and self._session.is_registered(changed)):
                    raise ProgrammingError(
                        f'"{changed}" is a variable, which SQL cannot change. Copy it with CREATE TABLE'
                    )
                try:
                    started = start(self._replacing_variable(sql, borrowed))
                    break
                except ProgrammingError as error:
                    name = _missing(error)
                    variable = scope.find(name) if name else None
                    if not name or not variable or self._session.is_registered(name) is not None:
                        raise
                borrowed[name], variables[name] = self._borrow(name, variable.value), variable
            if _LASTING.match(sql):
                self._lasting |= borrowed
                self._variables |= variables
                borrowed = {}
            return started, Scope({name: variable.value for name, variable in variables.items()}, {}, object())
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
