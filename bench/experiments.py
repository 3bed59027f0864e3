"""Repeat the experiments of the RelGo paper, and print each as a Markdown table."""

import statistics
import subprocess
import sys
from collections.abc import Iterator

from compare import Case, mean, ratio
from costs import costs
from engine import Failure
from markdown import ms, print_table
from plan_quality import CUT_OFF, Race, durations
from prepare import HERE
from rewording import rewordings
from session import Args, Query, Session, fault, parser_for, quotient, run_commands, shown, workload

Rows = Iterator[list[object]]

# The paper's systems, and then the switches that it does not have.
VARIANTS = {
    "RelGoNoRule": ["relgo.filter_into_match = false", "relgo.trim_and_fuse = false"],
    "RelGoNoEI": ["relgo.expand_intersect = false"],
    "RelGoHash": ["relgo.graph_index = false"],
    "GRainDB": ["relgo.strategy = 'agnostic'"],
    "agnostic": ["relgo.strategy = 'agnostic'", "relgo.graph_index = false"],
    "no-filter": ["relgo.filter_into_match = false"],
    "no-aggregate": ["relgo.aggregate_into_match = false"],
    "basic-statistics": ["relgo.statistics = 'basic'"],
}

# A sparse graph, so that patterns of 30 vertices have few matches and run at once.
SPARSE_GRAPH = [
    "CREATE TABLE spot AS SELECT value AS id FROM generate_series(0, 999)",
    """CREATE TABLE hop AS SELECT id AS src, (id * 7 + 1) % 1000 AS dst FROM spot
    UNION ALL SELECT id, (id * 13 + 5) % 1000 FROM spot WHERE id % 50 = 0""",
    """CREATE PROPERTY GRAPH sparse VERTEX TABLES (spot KEY (id))
    EDGE TABLES (hop SOURCE KEY (src) REFERENCES spot DESTINATION KEY (dst) REFERENCES spot)""",
]
LARGE_PATTERNS = {
    "path": [(v, v + 1) for v in range(29)],
    "cycle": [(v, (v + 1) % 30) for v in range(30)],
    "binary tree": [((v - 1) // 2, v) for v in range(1, 30)],
    "5 by 6 grid": [(v, v + 1) for v in range(30) if v % 6 < 5] + [(v, v + 6) for v in range(24)],
}


def ablations(args: Args) -> None:
    """Each system of the paper, by its switches, against the default settings."""
    names = args.variants.split(",")
    if unknown := set(names) - set(VARIANTS):
        raise SystemExit(f"unknown variant {', '.join(unknown)}; choose from {', '.join(VARIANTS)}")
    for (suite, dataset), queries in workload(args, "paper").items():
        with Session.on(dataset, args) as session:
            default = [session.measure(query.pgq) for query in queries]
        rows: list[list[str]] = [[query.name, shown(case)] for query, case in zip(queries, default, strict=True)]
        means = ["geometric mean of slow-downs", ""]
        for name in names:
            slow_downs = []
            with Session.on(dataset, args, VARIANTS[name]) as session:
                for row, query, ours in zip(rows, queries, default, strict=True):
                    case = session.measure(query.pgq, ours)
                    slow_downs.append(quotient(case, ours))
                    row.append(f"{shown(case)} ({ratio(slow_downs[-1])})")
            means.append(ratio(mean(slow_downs)))
        print_table(f"Ablations: `{suite}` on `{dataset}`, ms (slow-down)", ["query", "RelGo", *names], [*rows, means])


def quality_rows(session: Session, queries: list[Query]) -> Rows:
    gaps = []
    for query in queries:
        try:
            race = Race(session, query.pgq).run(session.args.seeds)
        except Failure as failure:
            fault(str(failure), query.pgq)
            yield [query.name, failure.status.upper()]
            continue
        gaps.append(race.chosen / race.fastest)
        seed = race.fastest_seed or "-"
        yield [query.name, ms(race.chosen), ms(race.fastest), ratio(gaps[-1]), seed, race.plans, race.cut_off]
    yield ["geometric mean", "", "", ratio(mean(gaps))]
    yield ["worst", "", "", ratio(max(gaps, default=None))]


def plan_quality(args: Args) -> None:
    """The chosen plan's execution time against that of the fastest random plan."""
    # A random plan spreads even tiny work over every partition, which would count against it.
    one_thread = ["datafusion.execution.target_partitions = 1"]
    header = ["query", "chosen ms", "fastest ms", "chosen / fastest", "its seed", "other plans", f"over {CUT_OFF}x"]
    for (suite, dataset), queries in workload(args, "paper", "lsqb", "movies", "paths", "fraud", "chains").items():
        with Session.on(dataset, args, one_thread, keep_rows=True) as session:
            title = f"Plan quality: `{suite}` on `{dataset}`, {args.seeds} seeds, one thread"
            print_table(title, header, quality_rows(session, queries))


def wording_rows(session: Session, queries: list[Query]) -> Rows:
    spreads = []
    for query in queries:
        others = rewordings(query.pgq).values()
        if not any(others):
            continue
        written = session.measure(query.pgq)
        cases: list[Case | None] = [written, *(session.measure(text, written) if text else None for text in others)]
        times = [case.seconds for case in cases if case and case.status in ("ok", "timeout")]
        spreads.append(max(times) / min(times) if times else 0)
        yield [query.name, *(shown(case) if case else "-" for case in cases), ratio(spreads[-1])]
    yield ["worst", "", "", "", "", ratio(max(spreads, default=None))]


def wording(args: Args) -> None:
    """Each pattern as written, backwards, and with its paths in the opposite order."""
    header = ["query", "as written", "backwards", "reordered", "both", "slowest / fastest"]
    for (suite, dataset), queries in workload(args, "paper", "lsqb", "movies").items():
        with Session.on(dataset, args) as session:
            print_table(f"Wording: `{suite}` on `{dataset}`, ms", header, wording_rows(session, queries))


def planning_rows(session: Session, queries: dict[str, str]) -> Rows:
    def once(text: str) -> list[float]:
        rows, _ = session.rows(f"EXPLAIN ANALYZE {text}", session.args.timeout)
        scans = [line for row in rows for line in row["plan"].splitlines() if "ScanGraphTableExec" in line]
        return durations("planning_time=", "\n".join(scans))

    for name, text in queries.items():
        try:
            matches = len(once(text))  # warms the statistics
            seconds = statistics.median(sum(once(text)) for _ in range(session.args.runs))
            yield [name, matches, f"{seconds * 1000:.3f}" if matches else "-"]
        except Failure as failure:
            fault(str(failure), text)
            yield [name, "", failure.status.upper()]


def optimization(args: Args) -> None:
    """The time that RelGo's own planning takes, statistics warm."""
    header = ["query", "matches planned", "ms"]
    for (suite, dataset), queries in workload(args, "paper", "movies").items():
        with Session.on(dataset, args, keep_rows=True) as session:
            rows = planning_rows(session, {query.name: query.pgq for query in queries})
            print_table(f"Optimization time: `{suite}` on `{dataset}`", header, rows)
    large = {}
    for name, edges in LARGE_PATTERNS.items():
        pattern = ", ".join(f"(v{a})-[IS hop]->(v{b})" for a, b in edges)
        columns = ", ".join(f"v{v}.id AS id{v}" for v in range(30))
        large[name] = f"SELECT * FROM GRAPH_TABLE (sparse MATCH {pattern} COLUMNS ({columns}))"
    with Session(args, SPARSE_GRAPH, keep_rows=True) as session:
        print_table("Optimization time: patterns of 30 vertices", header, planning_rows(session, large))


def search_space(args: Args) -> None:
    """The sizes of the graph-aware and the graph-agnostic search space, for paths."""
    print("\n### Search spaces\n", flush=True)
    command = ["cargo", "run", "--quiet", "--release", "-p", "relgo-core", "--example", "search_space"]
    subprocess.run(command, cwd=HERE.parent, check=True)


COMMANDS = {
    "search-space": search_space,
    "optimization": optimization,
    "ablations": ablations,
    "costs": costs,
    "wording": wording,
    "plan-quality": plan_quality,
}

if __name__ == "__main__":
    parser = parser_for(__doc__, COMMANDS)
    parser.add_argument("--variants", metavar="A,B", default=",".join(VARIANTS), help="ablations; default %(default)s")
    parser.add_argument("--seeds", metavar="N", type=int, default=50, help="plan-quality; default %(default)s")
    sys.exit(run_commands(parser.parse_args(), COMMANDS))
