"""A relgo-cli process, with the queries and options that experiments.py and targets.py run it by."""

import argparse
import json
import os
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from compare import Case, add_run_options, definition, graph_file, measure
from engine import Engine
from markdown import ms
from prepare import HERE, prepare
from suites import read_suite, texts

Args = argparse.Namespace


class Session(Engine):
    """The process starts when first needed, and again after a time-out. Each start runs `setup`."""

    def __init__(self, args: Args, setup: Sequence[str], flags: Sequence[object] = (), keep_rows: bool = False) -> None:
        settings = [f"datafusion.execution.target_partitions = {args.threads}", *args.set]
        command = [args.relgo, *flags, "--quiet", "--timing", "--format", "ndjson" if keep_rows else "none"]
        super().__init__("relgo", command, [*(f"SET {setting}" for setting in settings), *setup], args.memory)
        self.args = args
        self.output = self.printed = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (closed on exit)

    @classmethod
    def on(
        cls, dataset: str, args: Args, settings: Sequence[str] = (), flags: Sequence[str] = (), keep_rows: bool = False
    ) -> Self:
        """A session over one of prepare.py's datasets, with its graph declared."""
        setup = [*(f"SET {setting}" for setting in settings), definition(graph_file(dataset))]
        return cls(args, setup, ["--data", prepare(dataset, args.work), *flags], keep_rows)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.printed.close()

    def rows(self, statement: str, timeout: float) -> tuple[list[dict[str, Any]], float]:
        """The statement's rows and its seconds. Needs `keep_rows`."""
        self.printed.seek(0)  # the process shares this position
        self.printed.truncate()
        seconds = self.send(statement, timeout)
        self.printed.seek(0)
        return [json.loads(line) for line in self.printed.read().splitlines()], seconds

    def measure(self, text: str, expected: Case | None = None) -> Case:
        """Time a query as compare.py does. An answer that differs from `expected` is wrong."""
        case = measure(self, text, self.args)
        if expected and expected.answer and case.answer and case.answer != expected.answer:
            case.status, case.message = "wrong", f"rows and digest {case.answer}, not {expected.answer}"
        if case.status in ("wrong", "error"):
            fault(case.message, text)
        return case


faults: list[str] = []


def fault(message: str, text: str) -> None:
    """Report a wrong answer or an error. The run goes on, and exits non-zero."""
    faults.append(message)
    print(f"{message[:600]}\n{text}", file=sys.stderr)


def shown(case: Case) -> str:
    """Milliseconds, or why there are none."""
    return {"ok": ms(case.seconds), "timeout": f">{ms(case.seconds)}", "memory": "out of memory"}.get(
        case.status, case.status.upper()
    )


def quotient(above: Case, below: Case) -> float | None:
    """A time-out counts as its limit, so a quotient with one is a bound."""
    timed = {above.status, below.status} <= {"ok", "timeout"} and "ok" in (above.status, below.status)
    return above.seconds / below.seconds if timed else None


@dataclass
class Query:
    """A query of a suite with one set of parameters."""

    name: str
    pgq: str  # the plain SQL, where the suite has no pattern for it
    sql: str
    about_a_person: bool


def workload(args: Args, *default_suites: str) -> dict[tuple[str, str], list[Query]]:
    """The chosen queries, by suite and dataset."""
    found: dict[tuple[str, str], list[Query]] = {}
    for suite in args.suites.split(",") if args.suites else default_suites:
        for title, dataset, query in read_suite(suite, args):
            pairs = list(zip(texts(query, "relgo"), texts(query, "duckdb"), strict=True))[: args.params]
            personal = "person" in query.get("params", [{}])[0]
            for i, (pgq, sql) in enumerate(pairs, 1):
                name = query["name"] + (f" #{i}" if len(pairs) > 1 else "")
                found.setdefault((title, dataset), []).append(Query(name, pgq, sql, personal))
    if not found:
        raise SystemExit(f"--only {args.only} names no query of these suites; choose others with --suites")
    return found


def parser_for(about: str | None, commands: Mapping[str, Callable[[Args], None]]) -> argparse.ArgumentParser:
    """A command line that runs some of `commands`, each described by the first line of its docstring."""
    listed = [f"  {name:14}{(command.__doc__ or '').splitlines()[0]}" for name, command in commands.items()]
    parser = argparse.ArgumentParser(
        description="\n".join([about or "", "", *listed]), formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("commands", nargs="+", choices=[*commands, "all"], metavar="COMMAND", help="any of the above, or all")
    release = Path(os.environ.get("CARGO_TARGET_DIR", HERE.parent / "target")) / "release" / "relgo-cli"
    add("--relgo", metavar="PATH", type=Path, default=release, help="default: the release build")
    add("--suites", metavar="A,B", help="replaces a command's default suites")
    add("--params", metavar="N", type=int, default=1, help="parameter sets of each query; default %(default)s")
    add_run_options(parser)
    return parser


def run_commands(args: Args, commands: Mapping[str, Callable[[Args], None]]) -> int:
    args.work.mkdir(parents=True, exist_ok=True)
    for name in commands if "all" in args.commands else args.commands:
        try:
            commands[name](args)
        except FileNotFoundError as missing:
            raise SystemExit(f"{missing.filename} is missing; bench/run builds and installs what is needed") from None
    return bool(faults)
