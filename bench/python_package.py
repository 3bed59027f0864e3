"""Measure the Python package, which must be installed: its memory, its threads, and how soon it stops."""

import os
import re
import signal
import statistics
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa

import relgo
from compare import definition, graph_file
from markdown import ms, print_table
from prepare import prepare
from session import Args, parser_for, run_commands
from suites import read_suite, texts


def resident(field: str = "VmRSS") -> int:
    found = re.search(rf"{field}:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return int(found[1]) * 1024 if found else 0


def memory(_: Args) -> None:
    """Resident memory while 100 million rows stream out, and after ten million are registered."""
    con = relgo.connect()
    con.sql("CREATE TABLE e AS SELECT x.value AS a, y.value AS b FROM range(100) x, range(100) y")
    con.sql("CREATE PROPERTY GRAPH g EDGE TABLES (e SOURCE KEY (a) DESTINATION KEY (b))")
    result = con.sql(
        "FROM GRAPH_TABLE (g MATCH (a)->(b)->(c)->(d) COLUMNS (a.id AS a, b.id AS b, c.id AS c, d.id AS d))"
    )
    streamed = sum(batch.num_rows for batch in pa.RecordBatchReader.from_stream(result))
    rows = [[f"peak while {streamed:,} rows stream out", f"{resident('VmHWM') / 1e6:.0f} MB"]]
    table = pa.table({"a": np.arange(10**7), "b": np.arange(10**7) % 1000})
    before = resident()
    con.register("t", table)
    rows.append(
        ["growth from registering ten million rows", f"{(resident() - before) / table.nbytes:.2%} of their size"]
    )
    print_table("Resident memory", ["what", "memory"], rows)


def threads(args: Args) -> None:
    """The look-ups of the short suite from two Python threads on one connection, against one."""
    rows = []
    for _, dataset, query in read_suite("short", args):
        con, statements = relgo.connect(), texts(query, "relgo") * 50
        con.attach(prepare(dataset, args.work))
        con.sql(definition(graph_file(dataset)))

        def rate(count: int, con: relgo.Connection = con, statements: list[str] = statements) -> float:
            began = time.perf_counter()
            with ThreadPoolExecutor(count) as pool:
                list(pool.map(lambda _: sum(len(con.sql(sql).fetchall()) for sql in statements), range(count)))
            return count * len(statements) / (time.perf_counter() - began)

        rate(1)
        one, two = map(statistics.median, zip(*[(rate(1), rate(2)) for _ in range(args.runs)], strict=True))
        rows.append([query["name"], f"{one:,.0f}", f"{two:,.0f}", f"{two / one:.2f}x"])
    print_table("Look-ups in a second", ["query", "one thread", "two threads", "ratio"], rows)


def stopping(args: Args) -> None:
    """The longest wait from Ctrl-C or interrupt() to the exception, on work of several kinds."""
    con = relgo.connect()
    con.sql("CREATE TABLE e AS SELECT value * 7919 % 2000003 AS a, value * 104729 % 1999993 AS b FROM range(30000000)")
    con.sql("CREATE PROPERTY GRAPH g EDGE TABLES (e SOURCE KEY (a) DESTINATION KEY (b))")
    statements = {
        "building an index": "SELECT count(*) FROM GRAPH_TABLE (g MATCH ACYCLIC ({id: 1})->+() COLUMNS (1 AS one))",
        "sorting": "FROM e ORDER BY md5(a || '')",
        "an algorithm": "FROM GRAPH_TABLE (g MATCH (v) COLUMNS (betweenness(v) OVER (->)))",
    }
    ways: dict[str, Callable[[], None]] = {
        "interrupt": con.interrupt,
        "Ctrl-C": lambda: os.kill(os.getpid(), signal.SIGINT),
    }

    def wait(sql: str, stop: Callable[[], None], delay: float) -> float:
        began = time.perf_counter()
        threading.Timer(delay, stop).start()
        try:
            con.sql(sql).fetchall()
        except (KeyboardInterrupt, relgo.Interrupted):
            return time.perf_counter() - began - delay
        raise SystemExit(f"it was not stopped: {sql}")

    delays = [0.1 + 0.2 * run for run in range(args.runs)]
    rows = [
        [kind, *(ms(max(wait(sql, stop, delay) for delay in delays)) for stop in ways.values())]
        for kind, sql in statements.items()
    ]
    print_table("The longest wait for a stop: milliseconds", ["work", *ways], rows)


COMMANDS = {"memory": memory, "threads": threads, "stopping": stopping}

if __name__ == "__main__":
    sys.exit(run_commands(parser_for(__doc__, COMMANDS).parse_args(), COMMANDS))
