"""Measure what compare.py does not: scaling, cold starts, memory limits and updates. Prints Markdown tables."""

import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import tpch
from compare import definition, graph_file, mean, ratio
from engine import Failure
from markdown import mib, ms, print_table
from prepare import HERE, prepare
from session import Args, Query, Session, fault, parser_for, quotient, run_commands, shown, workload

Rows = Iterator[list[object]]

BANK_GRAPH = """CREATE PROPERTY GRAPH bank VERTEX TABLES (account KEY (id))
EDGE TABLES (transfer SOURCE KEY (src) REFERENCES account DESTINATION KEY (dst) REFERENCES account)"""
CYCLES = """SELECT * FROM GRAPH_TABLE (bank MATCH (a IS account)-[t IS transfer {condition}]->{{2,6}}(a)
COLUMNS (a.id, array_agg(t.sent) AS times))"""

HOP = "-[IS link]->(IS person)"
STREAMS = {
    "five hops, LIMIT 10": (f"(a IS person){HOP * 4}-[IS link]->(b IS person)", 10),
    "three hops, 500 million rows": (f"(a IS person){HOP * 2}-[IS link]->(b IS person)", 500_000_000),
    "TRAIL with no bound, LIMIT 10": ("TRAIL (a IS person)-[IS link]->+(b IS person)", 10),
}


def write_transfers(folder: Path, accounts: int) -> None:
    """Three transfers for each account, at different times. One account in a hundred is 15 times as busy."""
    random = np.random.default_rng(1)
    weight = np.where(np.arange(accounts) % 100 == 0, 15.0, 1.0)
    src, dst = random.choice(accounts, (2, 3 * accounts), p=weight / weight.sum())
    transfers = pa.table({"src": src, "dst": dst, "sent": random.permutation(3 * accounts)})
    pq.write_table(pa.table({"id": np.arange(accounts)}), folder / "account.parquet")
    pq.write_table(transfers, folder / "transfer.parquet")


def previous(args: Args) -> None:
    """Time-ordered cycles by previous(), against listing all cycles and filtering them."""
    rising = "times = array_sort(times) AND array_length(array_distinct(times)) = array_length(times)"
    with tempfile.TemporaryDirectory(dir=args.work) as folder:
        write_transfers(Path(folder), args.accounts)
        with Session(args, [BANK_GRAPH], ["--data", folder]) as session:
            pruned = session.measure(CYCLES.format(condition="WHERE t.sent > previous(t.sent)"))
            listed = session.measure(f"{CYCLES.format(condition='')} WHERE {rising}", pruned)
    header = ["accounts", "transfers", "cycles", "previous() ms", "list and filter ms", "speed-up"]
    cycles = pruned.answer[0] if pruned.answer else "-"
    row = [args.accounts, 3 * args.accounts, cycles, shown(pruned), shown(listed), ratio(quotient(listed, pruned))]
    print_table("Time-ordered cycles of two to six transfers", header, [row])


def thread_rows(args: Args) -> Rows:
    for (suite, dataset), queries in workload(args, "paper", "lsqb", "movies", "motifs", "paths").items():
        with Session.on(dataset, args, ["datafusion.execution.target_partitions = 1"]) as session:
            alone = [(query, session.measure(query.pgq)) for query in queries]
        with Session.on(dataset, args, ["datafusion.execution.target_partitions = 2"]) as session:
            for query, one in alone:
                if one.seconds > 0.1:
                    two = session.measure(query.pgq, one)
                    yield [f"{suite} {query.name}", dataset, shown(one), shown(two), ratio(quotient(one, two))]


def threads(args: Args) -> None:
    """One thread against two, on the queries that take one thread over 100 ms."""
    print_table("One thread against two", ["query", "data", "one ms", "two ms", "speed-up"], thread_rows(args))


def cold_relgo(args: Args, dataset: str, data: Path, query: Query) -> float:
    settings = [f"datafusion.execution.target_partitions = {args.threads}", *args.set]
    command = [args.relgo, "--data", data, "--quiet", "--format", "none"]
    command += [word for setting in settings for word in ("-c", f"SET {setting}")]
    began = time.perf_counter()
    # No time-out: waiting with one polls, which would round short times up.
    subprocess.run([*command, "-f", graph_file(dataset), "-c", query.pgq], check=True)
    return time.perf_counter() - began


def cold_duckdb(args: Args, data: Path, query: Query) -> float:
    """From opening a database to the last row. Starting Python is not DuckDB's cost, so it is left out."""
    files = [file for file in data.glob("*.parquet") if re.search(rf"\b{file.stem}\b", query.sql)]
    began = time.perf_counter()
    with duckdb.connect(config={"threads": args.threads}) as db:
        for file in files:
            db.read_parquet(str(file)).create_view(file.stem)
        db.sql(query.sql).to_arrow_table()
        return time.perf_counter() - began


def cold_rows(args: Args, dataset: str, queries: list[Query]) -> Rows:
    data, ratios = prepare(dataset, args.work), []
    for query in queries:
        ours = statistics.median(cold_relgo(args, dataset, data, query) for _ in range(args.runs))
        theirs = statistics.median(cold_duckdb(args, data, query) for _ in range(args.runs))
        ratios.append(ours / theirs)
        yield [query.name, ms(ours), ms(theirs), ratio(ratios[-1])]
    yield ["geometric mean", "", "", ratio(mean(ratios))]


def cold_start(args: Args) -> None:
    """From process start to one answer, against DuckDB over the same Parquet files."""
    for (suite, dataset), queries in workload(args, "paper").items():
        header = ["query", "RelGo ms", "DuckDB ms", "RelGo / DuckDB"]
        print_table(f"Cold start: `{suite}` on `{dataset}`", header, cold_rows(args, dataset, queries))


def growth(args: Args) -> None:
    """How index build time, memory and the queries about one person grow with the data."""
    queries = [query for group in workload(args, "paper").values() for query in group if query.about_a_person]
    cases, builds, peaks = [], [], []
    for dataset in args.sizes:
        with Session.on(dataset, args) as session:
            cases.append([session.measure(query.pgq) for query in queries])
            builds.append(sum(max(case.first_seconds - case.seconds, 0) for case in cases[-1]))
            peaks.append(session.peak_rss)
    pairs = list(zip(queries, *cases, strict=True))
    rows = [[f"{query.name} ms", shown(a), shown(b), ratio(quotient(b, a))] for query, a, b in pairs]
    rows.append(["geometric mean", "", "", ratio(mean([quotient(b, a) for _, a, b in pairs]))])
    rows.append(["build ms", *map(ms, builds), ratio(builds[1] / builds[0] if builds[0] else None)])
    rows.append(["peak resident MiB", *map(mib, peaks), ratio(peaks[1] / peaks[0] if peaks[0] else None)])
    print_table("Growth", ["", *args.sizes, "growth"], rows)


def tpch_rows(args: Args) -> Rows:
    only = args.only.upper().split(",") if args.only else None
    queries = {name: text for name, text in tpch.queries(args.scale).items() if not only or name in only}
    graph = definition(HERE.parent / "datasets" / "tpch" / "graph.sql")
    flags = ["--data", tpch.data(args.scale, args.work)]
    # The rule counts the cost of a missing index, so every edge is followed once first.
    warm_index = "SELECT count(*) FROM GRAPH_TABLE (tpch MATCH ()-[e]-() COLUMNS (1 AS one))"
    gains = []
    with (
        Session(args, ["SET relgo.joins_into_match = false", graph], flags) as plain,
        Session(args, [graph, warm_index], flags) as matched,
    ):
        for name, text in queries.items():
            off = plain.measure(text)
            on = matched.measure(text, off)
            gains.append(quotient(off, on))
            yield [name, shown(off), shown(on), ratio(gains[-1])]
    yield ["geometric mean", "", "", ratio(mean(gains))]
    yield ["worst", "", "", ratio(min(filter(None, gains), default=None))]


def tpch_joins(args: Args) -> None:
    """TPC-H's queries with relgo.joins_into_match off and on."""
    print_table(f"TPC-H at scale {args.scale:g}", ["query", "off ms", "on ms", "speed-up"], tpch_rows(args))


def stream_rows(args: Args) -> Rows:
    for name, (pattern, limit) in STREAMS.items():
        text = f"SELECT * FROM GRAPH_TABLE (snap MATCH {pattern} COLUMNS (a.id AS a, b.id AS b)) LIMIT {limit}"
        with Session.on("snap-ego-Twitter", args, flags=["-m", "512M"]) as session:
            try:
                yield [name, ms(session.send(text, args.timeout)), mib(session.peak_rss)]
            except Failure as failure:
                fault(str(failure), text)
                yield [name, failure.status.upper(), mib(session.peak_rss)]


def streaming(args: Args) -> None:
    """Patterns with astronomically many matches, on ego-Twitter under -m 512M."""
    header = ["query", "ms, index build included", "peak resident MiB"]
    print_table("ego-Twitter under `-m 512M`", header, stream_rows(args))


def starved_rows(args: Args, dataset: str, queries: list[Query]) -> Rows:
    with Session.on(dataset, args) as unlimited:
        for query in queries:
            expected = unlimited.measure(query.pgq)
            with Session.on(dataset, args, flags=["-m", "16M"]) as session:
                case = session.measure(query.pgq, expected)
            refused = "resources exhausted" in case.message.lower()
            if case.status == "memory" and not refused:
                fault(f"out of memory with no resource error: {case.message}", query.pgq)
            answered = "right answer" if expected.answer else "unchecked answer"
            outcome = answered if case.status == "ok" else "resource error" if refused else case.status.upper()
            yield [query.name, outcome, ms(case.seconds) if case.status == "ok" else "-", mib(session.peak_rss)]


def starved(args: Args) -> None:
    """Every query under -m 16M: the right answer or a resource error."""
    for (suite, dataset), queries in workload(args, "paper").items():
        header = ["query", "outcome", "ms", "peak resident MiB"]
        print_table(f"`{suite}` on `{dataset}` under `-m 16M`", header, starved_rows(args, dataset, queries))


def append(args: Args) -> None:
    """The look-up after a 1,000-row append to a large memory table, against the first build."""
    accounts = max(args.edges // 10, 1000)
    setup = [
        f"CREATE TABLE account AS SELECT value AS id FROM range({accounts})",
        f"""CREATE TABLE transfer AS
        SELECT value * 7919 % {accounts} AS src, (value * 104729 + value / {accounts}) % {accounts} AS dst
        FROM range({args.edges})""",
        BANK_GRAPH,
    ]
    look_up = "SELECT * FROM GRAPH_TABLE (bank MATCH (a IS account WHERE a.id = 7)->(b) COLUMNS (b.id))"
    with Session(args, setup, keep_rows=True) as session:
        first, build = session.rows(look_up, args.timeout)
        _, warm = session.rows(look_up, args.timeout)
        times = []
        for appended in range(1, args.runs + 1):
            session.send("INSERT INTO transfer SELECT value, 999 - value FROM range(1000)", args.timeout)
            rows, seconds = session.rows(look_up, args.timeout)
            times.append(seconds)
            if len(rows) != len(first) + appended:
                fault(f"{len(rows)} rows after {appended} appends, and {len(first)} before", look_up)
    header = ["edges", "first look-up ms", "unchanged ms", "after an append ms", "first / after"]
    after = statistics.median(times)
    print_table("A small append", header, [[f"{args.edges:,}", ms(build), ms(warm), ms(after), ratio(build / after)]])


COMMANDS = {
    "previous": previous,
    "threads": threads,
    "cold-start": cold_start,
    "growth": growth,
    "tpch": tpch_joins,
    "streaming": streaming,
    "starved": starved,
    "append": append,
}

if __name__ == "__main__":
    parser = parser_for(__doc__, COMMANDS)
    add = parser.add_argument
    add("--accounts", metavar="N", type=int, default=2000, help="previous; default %(default)s")
    add("--sizes", metavar="NAME", nargs=2, default=["snb-x10", "snb-x100"], help="growth; default snb-x10 snb-x100")
    add("--scale", metavar="SF", type=float, default=1.0, help="tpch; default %(default)s")
    add("--edges", metavar="N", type=int, default=10_000_000, help="append; default %(default)s")
    sys.exit(run_commands(parser.parse_args(), COMMANDS))
