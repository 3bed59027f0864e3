"""Time RelGo and its peers on the same queries, and check that they give the same answers."""

import argparse
import json
import os
import re
import statistics
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import duckdb

from engine import Engine, Failure
from prepare import HERE, WORK, cache_folder, family, prepare
from suites import PEERS, TEXTS, read_suite, texts

WARM_UPS, CHECKED = 20, 5  # of a query's drawn parameter sets
RIVALS = ["duckdb", "datafusion", "hyper"]  # the peers that get a column of speed-ups
UNWATCHED = ["hyper"]  # a server does the work, so the memory of the child that drives it says nothing


@dataclass
class Case:
    """What one engine did with one query and one set of parameters."""

    status: str = "ok"  # or wrong, error, timeout, memory
    seconds: float = 0.0  # the median; the timeout for timeout and memory
    first_seconds: float = 0.0  # the warm-up
    answer: tuple[int, str] | None = None  # rows and digest
    message: str = ""


@dataclass
class Row:
    suite: str
    dataset: str
    query: dict[str, Any]
    cases: dict[str, list[Case]] = field(default_factory=dict)  # by engine

    def seconds(self, engine: str) -> float | None:
        """The mean over the parameter sets. None where the engine has no right answer."""
        cases = self.cases.get(engine)
        if not cases or any(c.status in ("wrong", "error") for c in cases):
            return None
        return max(statistics.fmean(c.seconds for c in cases), 1e-6)

    def cut_short(self, engine: str) -> bool:
        return any(c.status in ("timeout", "memory") for c in self.cases.get(engine, []))


def definition(file: Path) -> str:
    """The statement in a graph's file, without its comments."""
    return re.sub(r"--.*", "", file.read_text())


def graph_file(dataset: str) -> Path:
    return HERE / "graphs" / f"{family(dataset)}.sql"


def engine_for(name: str, dataset: str, views: list[str], args: argparse.Namespace) -> Engine:
    data = prepare(dataset, args.work)
    setup = [definition(graph_file(dataset))]
    if name == "relgo" and not getattr(args, "from_python", False):
        command = [args.relgo, "--data", data, "--format", "none", "--timing"]
        settings = [f"datafusion.execution.target_partitions = {args.threads}", *args.set]
        setup[:0] = [f"SET {setting}" for setting in settings]
    else:
        cache = cache_folder(dataset, args.work.resolve())
        command = [sys.executable, HERE / "peers.py", name, data, cache, args.threads, int(args.memory * 2**30)]
        setup += views if name == "duckdb" else []
    return Engine(name, command, setup, args.memory)


def normalised(column: str, kind: str) -> str:
    """SQL for a value as text that does not depend on an engine's choice of types."""
    if kind.endswith("[]"):  # a list is a bag, and an empty one is the same as NULL
        items = f"list_transform({column}, lambda item: {normalised('item', kind[:-2])})"
        return f"nullif(list_sort({items}), [])::VARCHAR"
    if kind.startswith(("DOUBLE", "FLOAT", "DECIMAL")):
        number = f"{column}::DOUBLE"
        whole = f"{number} = trunc({number}) AND abs({number}) < 1e30"
        return f"if({whole}, {column}::HUGEINT::VARCHAR, printf('%.9g', {number}))"
    if kind.startswith("TIMESTAMP"):
        return f"epoch_us({column})::VARCHAR"
    return f"{column}::VARCHAR"


def digest(file: Path) -> tuple[int, str]:
    """The number of rows, and a hash that ignores their order and the names of the columns."""
    with duckdb.connect() as db:
        kinds = [column[1] for column in db.execute(f"DESCRIBE FROM '{file}'").fetchall()]
        names = [f"c{i}" for i in range(len(kinds))]
        values = ", ".join(map(normalised, names, kinds))
        [(rows, total)] = db.execute(f"""
            SELECT count(*), coalesce(sum(md5_number_lower([{values}]::VARCHAR)::HUGEINT), 0)
            FROM '{file}' t({", ".join(names)})""").fetchall()
    return rows, f"{total % 2**64:016x}"


def measure(engine: Engine, text: str, args: argparse.Namespace) -> Case:
    """One warm-up, which also saves the answer, and then the median of up to --runs runs."""
    case = Case()
    try:
        with tempfile.TemporaryDirectory(dir=args.work) as scratch:
            file = Path(scratch).resolve() / "answer.parquet"
            case.first_seconds = engine.send(f"COPY (\n{text}\n) TO '{file}'", args.timeout)
            if not file.is_file():
                raise Failure("error", "COPY wrote no file")
            case.answer = digest(file)
        runs = args.runs if case.first_seconds < 0.5 else min(args.runs, 3) if case.first_seconds < 3 else 1
        case.seconds = statistics.median(engine.send(text, args.timeout) for _ in range(runs))
    except Failure as failure:
        case.status, case.message, case.seconds = failure.status, str(failure), args.timeout
    return case


def measure_drawn(engine: Engine, queries: list[str], args: argparse.Namespace) -> list[Case]:
    """The mean over statements that the engine has never seen. The last few run again, for their answers."""
    if len(queries) <= WARM_UPS:
        raise SystemExit(f"a draw must give more than {WARM_UPS} rows, but gave {len(queries)}")
    try:
        times = [engine.send(text, args.timeout) for text in queries]
    except Failure as failure:
        return [Case(failure.status, args.timeout, message=str(failure)) for _ in range(CHECKED)]
    cases = [measure(engine, text, args) for text in queries[-CHECKED:]]
    for case in cases:
        if case.status == "ok":
            case.seconds = statistics.fmean(times[WARM_UPS:])
    return cases


def check(row: Row, engine: str) -> None:
    """Compare with DuckDB's answers or, where it has none, with the next peer's."""
    for i, case in enumerate(row.cases[engine]):
        answers = [(p, row.cases[p][i].answer) for p in PEERS if row.cases.get(p)]
        judge, expected = next(((p, a) for p, a in answers if a), ("", None))
        if case.answer and not expected:
            case.message = "unchecked: no peer has an answer"
        elif case.answer and case.answer != expected:
            case.status = "wrong"
            case.message = f"rows and digest {case.answer}, but {judge} has {expected}"


def cell(row: Row, engine: str) -> str:
    seconds = row.seconds(engine)
    if seconds is None:
        statuses = {c.status for c in row.cases.get(engine, [])}
        return "WRONG" if "wrong" in statuses else "ERROR" if "error" in statuses else "-"
    return f"{'>' * row.cut_short(engine)}{seconds * 1000:,.2f}"


def speed_ups(row: Row) -> list[float | None]:
    """RelGo against each of RIVALS, and last against the best peer."""
    ours = row.seconds("relgo")
    best = min(filter(None, map(row.seconds, PEERS)), default=None)
    theirs = [*map(row.seconds, RIVALS), best]
    return [peer / ours if peer and ours else None for peer in theirs]


def ratio(value: float | None) -> str:
    return f"{value:,.2f}x" if value else "-"


def mean(values: Sequence[float | None], scale: float = 1) -> float | None:
    known = [value for value in values if value]
    return statistics.geometric_mean(known) * scale if known else None


def report(rows: list[Row], engines: list[str], loads: list[dict[str, Any]]) -> None:
    several = len({row.dataset for row in rows}) > 1

    def title(row: Row) -> str:
        return f"{row.query['name']} {row.dataset}" if several else str(row.query["name"])

    relgo = "relgo" in engines
    table = [["ms", *engines] + [f"vs {rival}" for rival in [*RIVALS, "best"]] * relgo]
    for row in rows:
        ratios = [ratio(value) for value in speed_ups(row)] * relgo
        table.append([title(row), *(cell(row, engine) for engine in engines), *ratios])
    shared = [row for row in rows if all(map(row.seconds, engines))]
    times = [mean([row.seconds(engine) for row in shared], 1000) for engine in engines]
    table.append([f"geomean of {len(shared)} that all ran"])
    table[-1] += [f"{ms:,.2f}" if ms else "-" for ms in times]
    if relgo:
        means = [ratio(mean(list(column))) for column in zip(*map(speed_ups, rows), strict=True)]
        table.append(["geomean of speed-ups", *[""] * len(engines), *means])
    for dataset in dict.fromkeys(row.dataset for row in rows):
        of = {load["engine"]: load for load in loads if load["dataset"] == dataset}
        peaks = {e: load["peak_rss"] / 2**30 for e, load in of.items() if e not in UNWATCHED}
        table.append([f"load s {dataset}", *(f"{of[e]['seconds']:.2f}" if e in of else "-" for e in engines)])
        table.append([f"peak GiB {dataset}", *(f"{peaks[e]:.2f}" if e in peaks else "-" for e in engines)])

    print(f"\n== {rows[0].suite} ==")
    widths = [max(len(r[i]) for r in table if i < len(r)) for i in range(len(table[0]))]
    for first, *rest in table:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")
    if against_best := [(s, title(row)) for row in rows if (s := speed_ups(row)[-1])]:
        worst, name = min(against_best)
        print(f"worst query: {name}, {ratio(worst)} against the best peer")
    for row in rows:
        for engine, cases in row.cases.items():
            for i, case in enumerate(cases, 1):
                if case.message:
                    print(f"{title(row)} #{i} {engine}: {case.message[:400]}")
    sys.stdout.flush()


def run_suite(rows: list[Row], engines: list[str], args: argparse.Namespace) -> list[dict[str, Any]]:
    """Fill in the rows, one engine at a time. Returns what each load took."""
    loads = []
    for dataset in dict.fromkeys(row.dataset for row in rows):
        for name in engines:
            engine = engine_for(name, dataset, rows[0].query["views"], args)
            try:
                for row in (row for row in rows if row.dataset == dataset):
                    queries = texts(row.query, name, args.plain_sql)
                    if queries and "draw" in row.query:
                        row.cases[name] = measure_drawn(engine, queries, args)
                    else:
                        row.cases[name] = [measure(engine, text, args) for text in queries]
                    check(row, name)
                    print(dataset, name, row.query["name"], cell(row, name), file=sys.stderr)
            finally:
                engine.stop()
            if engine.load_seconds:
                rss = {"loaded_rss": engine.loaded_rss, "peak_rss": engine.peak_rss}
                load = {"dataset": dataset, "engine": name, "seconds": engine.load_seconds}
                loads.append({"suite": rows[0].suite, **load, **rss})
    return loads


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """The options of every script that runs queries."""
    half_of_ram = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**31
    add = parser.add_argument
    add("--dataset", metavar="NAME", help="replaces a suite's default dataset of the same family")
    add("--only", metavar="Q,Q", help="names of queries")
    add("--threads", metavar="N", type=int, default=len(os.sched_getaffinity(0)))
    add("--set", metavar="'X = Y'", action="append", default=[], help="a setting for RelGo")
    add("--timeout", metavar="S", type=float, default=30.0, help="per run; default %(default)s")
    add("--memory", metavar="GIB", type=float, default=half_of_ram, help="default: half of RAM")
    add("--work", metavar="DIR", type=Path, default=WORK, help="default %(default)s")
    add("--runs", metavar="N", type=int, default=5, help="the most timed runs of a query; default %(default)s")


def arguments() -> argparse.Namespace:
    suites = sorted(file.stem for file in (HERE / "workloads").glob("*.toml"))
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("suites", nargs="+", metavar="SUITE", help=f"{', '.join(suites)}, or a .toml file")
    add("--relgo", metavar="PATH", help="relgo-cli; without it the peers run alone")
    add("--engines", metavar="A,B", default=",".join(PEERS), help="peers; duckdb always runs")
    add("--from-python", action="store_true", help="drive RelGo as the peers are, through its installed package")
    add("--plain-sql", action="store_true", help="give RelGo the SQL that DataFusion gets")
    add("--json", metavar="FILE", type=Path, help="write every measurement here")
    add_run_options(parser)
    args = parser.parse_args()
    if unknown := set(args.engines.split(",")) - set(TEXTS):
        parser.error(f"unknown engine: {', '.join(unknown)}")
    if "relgo" in args.engines.split(",") and not args.relgo:
        parser.error("the engine relgo needs --relgo PATH")
    return args


def main() -> int:
    args = arguments()
    engines = [peer for peer in PEERS if peer == "duckdb" or peer in args.engines.split(",")]
    engines += ["relgo"] if args.relgo else []
    plan = [rows for suite in args.suites if (rows := [Row(*found) for found in read_suite(suite, args)])]
    names = {row.query["name"].lower() for rows in plan for row in rows}
    if args.only and (unknown := set(args.only.lower().split(",")) - names):
        raise SystemExit(f"unknown query: {', '.join(unknown)}")
    loads: list[dict[str, Any]] = []
    results: list[dict[str, Any]] = []
    for rows in plan:
        entrants = [engine for engine in engines if engine in ["relgo", *rows[0].query["peers"]]]
        suite_loads = run_suite(rows, entrants, args)
        report(rows, entrants, suite_loads)
        loads += suite_loads
        results += [asdict(row) | {"query": row.query["name"]} for row in rows]
        if args.json:
            output = {"arguments": vars(args), "loads": loads, "results": results}
            args.json.write_text(json.dumps(output, indent=1, default=str))
    ours = [case for rows in plan for row in rows for case in row.cases.get("relgo", [])]
    return any(case.status in ("wrong", "error") for case in ours)


if __name__ == "__main__":
    sys.exit(main())
