"""Measure what a change to a table costs, and an index that is larger than memory. Prints Markdown tables."""

import itertools
import re
import shutil
import statistics
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from markdown import ms, print_table
from scaling import RANDOM_GRAPH
from session import Args, Session, fault, parser_for, quotient, run_commands, shown

Rows = Iterator[list[object]]

TWO_HOPS = "SELECT count(*), sum(id) FROM GRAPH_TABLE (g MATCH (a WHERE a.id = 10)->(b)->(c) COLUMNS (c.id))"
WEIGHED = "SELECT count(*), sum(w) FROM GRAPH_TABLE (g MATCH (a WHERE a.id = 10)->(b)-[r]->(c) COLUMNS (r.w))"
REACHED = """SELECT count(*), sum(hops) FROM GRAPH_TABLE (g
  MATCH p = ANY SHORTEST (a WHERE a.id = 10)->*(b) COLUMNS (path_length(p) AS hops))"""
COMPONENTS = "SELECT count(DISTINCT c) FROM GRAPH_TABLE (g MATCH (a) COLUMNS (component(a) OVER (->) AS c))"
QUERIES = {
    "two hops from one vertex": TWO_HOPS,
    "two hops from 1,000": TWO_HOPS.replace("= 10", "< 2000"),
    "all paths of two edges": "SELECT count(*) FROM GRAPH_TABLE (g MATCH (a)->(b)->(c) COLUMNS (c.id))",
    "edges by a property": "SELECT sum(id) FROM GRAPH_TABLE (g MATCH (a)-[r WHERE r.w % 50 = 0]->(b) COLUMNS (b.id))",
    "triangles": "SELECT count(*) FROM GRAPH_TABLE (g MATCH (a)->(b)->(c)->(a) COLUMNS (a.id))",
    "one shortest path": REACHED.replace("(b)", "(b WHERE b.id = 77776)"),
    "reach every vertex": REACHED,
    "components": COMPONENTS,
}
FILE_ROWS = 1 << 24


def random_edges(first: int, count: int, vertices: int) -> str:
    """Both ends look random, and are even, as the keys are."""
    ends = (f"(value * {a} % 1000003 * {b} + value) % {vertices} * 2" for a, b in ((7919, 104729), (6007, 15485863)))
    return "SELECT {} AS src, {} AS dst, value AS w FROM range({}, {})".format(*ends, first, first + count)


def vertex_rows(count: int) -> str:
    return f"SELECT value * 2 AS id, 'n' AS name FROM range({count})"


def in_memory(edges: int) -> list[str]:
    tables = {"v": vertex_rows(edges // 10), "e": random_edges(0, edges, edges // 10)}
    return [*(f"CREATE TABLE {name} AS {rows}" for name, rows in tables.items()), RANDOM_GRAPH]


def after_changes(args: Args, session: Session, name: str, change: Callable[[int], str]) -> Rows:
    """The first look-up after each of some changes, against the first after a full build of the same rows."""
    for title, query in (("", TWO_HOPS), (", reading a property of edges", WEIGHED)):
        session.send(query, args.timeout)
        times = []
        for _ in range(args.runs):
            session.send(change(next(NUMBERS)), args.timeout)
            rows, patched = session.rows(query, args.timeout)
            times.append(patched)
        built = []
        for _ in range(args.runs):
            session.send("REFRESH PROPERTY GRAPH g", args.timeout)
            for file in args.saved.glob("**/relgo-index/*"):
                file.unlink()
            expected, seconds = session.rows(query, args.timeout)
            built.append(seconds)
            if rows != expected:
                fault(f"{rows} after the change, and {expected} on a fresh index", query)
        slow, quick = statistics.median(built), statistics.median(times)
        yield [name + title, ms(slow), ms(quick), f"{slow / quick:.0f}x"]


NUMBERS = itertools.count(1)


def change_rows(args: Args) -> Rows:
    changes: dict[str, Callable[[int], str]] = {
        "a name changed": lambda n: f"UPDATE v SET name = 'y' WHERE id = {2 * n}",
        "a weight changed": lambda n: f"UPDATE e SET w = 0 WHERE w = {n}",
        "a vertex added at the end": lambda n: f"INSERT INTO v VALUES ({10**7 + n}, 'new')",
        "a vertex added in the middle": lambda n: f"INSERT INTO v VALUES ({2 * n + 1}, 'new')",
        "an edge added": lambda n: f"INSERT INTO e VALUES (10, {2 * n}, 1)",
        "an edge redirected": lambda n: f"UPDATE e SET dst = 10 WHERE w = {n * 999}",
        "an edge deleted": lambda n: f"DELETE FROM e WHERE w = {n * 1001}",
    }
    with tempfile.TemporaryDirectory(dir=args.work) as name:
        args.saved = folder = Path(name).resolve()
        with Session(args, in_memory(5 * 10**6), keep_rows=True) as session:
            for title, change in changes.items():
                yield from after_changes(args, session, title, change)
        tables = {"v": vertex_rows(10**6), "e": random_edges(0, 10**7, 10**6)}

        def more(n: int) -> str:
            return random_edges(10**7 + n * 1000, 1000, 10**6)

        setup = [f"COPY ({rows}) TO '{folder}/{table}/all.parquet'" for table, rows in tables.items()]
        setup += [f"CREATE EXTERNAL TABLE {table} STORED AS PARQUET LOCATION '{folder}/{table}/'" for table in tables]
        with Session(args, [*setup, RANDOM_GRAPH], keep_rows=True) as session:
            yield from after_changes(
                args, session, "a Parquet file added", lambda n: f"COPY ({more(n)}) TO '{folder}/e/{n}.parquet'"
            )
        setup = [f"CREATE TABLE {table} AS {rows}" for table, rows in tables.items()]
        with Session(args, [*setup, RANDOM_GRAPH], ["--database", folder / "db"], keep_rows=True) as session:
            yield from after_changes(args, session, "a Delta commit", lambda n: f"INSERT INTO e {more(n)}")


def after_change(args: Args) -> None:
    """The first look-up after one row of five million changes, or 1,000 are added to ten million."""
    print_table("After a change", ["change", "full build ms", "patch ms", "sooner"], change_rows(args))


def patched_rows(args: Args, share: float) -> Rows:
    edges = 5 * 10**6
    changed = int(edges * share / 2)
    changes = [
        f"INSERT INTO e {random_edges(edges, changed, edges // 10)}",
        f"DELETE FROM e WHERE w < {edges} AND w % {edges // changed} = 1",
    ]
    with Session(args, [*in_memory(edges), *changes]) as fresh:
        for name, query in QUERIES.items():
            with Session(args, [*in_memory(edges), query, *changes]) as session:
                expected = fresh.measure(query)
                case = session.measure(query, expected)
                yield [name, shown(expected), shown(case), f"{quotient(case, expected):.2f}x"]


def patched(args: Args) -> None:
    """Queries on five million edges of which a share has been added or deleted, against a fresh index."""
    for share in args.shares:
        header = ["query", "fresh ms", "patched ms", "patched / fresh"]
        print_table(f"With {share:.2%} of the edges patched", header, patched_rows(args, share))


def write_random_graph(folder: Path, edges: int) -> None:
    """Ten edges for each vertex, with both ends at random, written a piece at a time."""
    chance, vertices = np.random.default_rng(1), edges // 10
    pq.write_table(pa.table({"id": np.arange(vertices)}), folder / "v.parquet", use_dictionary=False)
    (folder / "e").mkdir()
    for start in range(0, edges, FILE_ROWS):
        ends = {end: chance.integers(vertices, size=min(FILE_ROWS, edges - start)) for end in ("src", "dst")}
        encoding = dict.fromkeys(ends, "DELTA_BINARY_PACKED")
        file = folder / "e" / f"{start // FILE_ROWS:04}.parquet"
        pq.write_table(pa.table(ends), file, use_dictionary=False, column_encoding=encoding, compression="none")


def watched(session: Session, query: str, args: Args) -> tuple[object, float, int, int]:
    """A query's rows and seconds, the most anonymous memory meanwhile, and the most disk that it took."""
    session.send("SELECT 1", args.timeout)
    assert session.child
    status, done, most = Path(f"/proc/{session.child.pid}/status"), threading.Event(), [0, 0]
    free = shutil.disk_usage(args.work).free

    def watch() -> None:
        while True:
            found = re.search(r"RssAnon:\s*(\d+) kB", status.read_text())
            most[0] = max(most[0], int(found[1]) * 1024 if found else 0)
            most[1] = max(most[1], free - shutil.disk_usage(args.work).free)
            if done.wait(0.01):
                return

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        rows, seconds = session.rows(query, args.timeout)
    finally:
        done.set()
        watcher.join()
    return rows, seconds, most[0], most[1]


def on_disk_rows(args: Args, folder: Path) -> Rows:
    write_random_graph(folder, args.edges)
    tables = {"v": "v.parquet", "e": "e/"}
    setup = [f"CREATE EXTERNAL TABLE {t} STORED AS PARQUET LOCATION '{folder}/{path}'" for t, path in tables.items()]
    saving = [*setup, f"SET relgo.index_location = '{folder}'", RANDOM_GRAPH]
    queries = {"two hops": TWO_HOPS, "reach every vertex": REACHED, "components": COMPONENTS}
    runs: list[tuple[str, Sequence[str], Sequence[str], dict[str, str]]] = [
        ("building on disk", saving, ["-m", args.limit], {"two hops": TWO_HOPS}),
        ("opened", saving, ["-m", args.limit], queries),
    ]
    if not args.only_on_disk:
        runs.append(("in memory", [*setup, RANDOM_GRAPH], [], queries))
    answers: dict[str, object] = {}
    for title, statements, flags, chosen in runs:
        with Session(args, statements, flags, keep_rows=True) as session:
            for name, query in chosen.items():
                rows, first, anonymous, disk = watched(session, query, args)
                if answers.setdefault(name, rows) != rows:
                    fault(f"{rows} {title}, and {answers[name]} before", query)
                again = statistics.median(session.send(query, args.timeout) for _ in range(args.runs))
                yield [title, name, ms(first), ms(again), f"{anonymous / 1e6:,.0f}", f"{disk / 1e9:.1f}"]
    yield ["saved", "", "", "", "", f"{sum(file.stat().st_size for file in folder.glob('relgo-index/*')) / 1e9:.1f}"]


def on_disk(args: Args) -> None:
    """A random graph under a memory limit: its index is built, and then opened by a second process."""
    # Mapped files count as resident, and a build takes minutes.
    args = Args(**{**vars(args), "memory": 1024, "timeout": max(args.timeout, 3600)})
    with tempfile.TemporaryDirectory(dir=args.work) as folder:
        header = ["index", "query", "first ms", "warm ms", "anonymous MB", "disk GB"]
        print_table(f"{args.edges:,} edges under -m {args.limit}", header, on_disk_rows(args, Path(folder).resolve()))


COMMANDS = {"after-change": after_change, "patched": patched, "on-disk": on_disk}

if __name__ == "__main__":
    parser = parser_for(__doc__, COMMANDS)
    add = parser.add_argument
    add("--shares", metavar="X", type=float, nargs="+", default=[0.01], help="patched; default %(default)s")
    add("--edges", metavar="N", type=int, default=6 * 10**7, help="on-disk; default %(default)s")
    add("--limit", metavar="SIZE", default="300m", help="on-disk: the memory limit; default %(default)s")
    add("--only-on-disk", action="store_true", help="on-disk: leave out the run with no limit")
    sys.exit(run_commands(parser.parse_args(), COMMANDS))
