"""Time RelGo and its peers on the same queries, and check that they give the same answers."""

import argparse
import datetime
import json
import os
import re
import statistics
import sys
import tempfile
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import duckdb

from engine import Engine, Failure
from prepare import HERE, WORK, cache_folder, family, prepare

# The keys of a [[query]] that each engine reads. The first one present is used.
TEXTS = {
    "duckdb": ["sql"],
    "datafusion": ["sql_datafusion", "sql"],
    "kuzu": ["cypher_kuzu", "cypher"],
    "ladybug": ["cypher_ladybug", "cypher"],
    "relgo": ["pgq", "sql_datafusion", "sql"],
}
PEERS = [engine for engine in TEXTS if engine != "relgo"]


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


def engine_for(name: str, dataset: str, args: argparse.Namespace) -> Engine:
    data = prepare(dataset, args.work)
    setup = [definition(graph_file(dataset))]
    if name == "relgo":
        command = [args.relgo, "--data", data, "--format", "none", "--timing"]
        settings = [f"datafusion.execution.target_partitions = {args.threads}", *args.set]
        setup[:0] = [f"SET {setting}" for setting in settings]
    else:
        cache = cache_folder(dataset, args.work.resolve())
        command = [sys.executable, HERE / "peers.py", name, data, cache, args.threads, int(args.memory * 2**30)]
    return Engine(name, command, setup, args.memory)


def literal(value: object, cypher: bool) -> str:
    if isinstance(value, datetime.date):
        kind = "TIMESTAMP" if isinstance(value, datetime.datetime) else "DATE"
        return f"{kind}('{value}')" if cypher else f"{kind} '{value}'"
    if isinstance(value, str):
        escaped = re.sub(r"['\\]", r"\\\g<0>", value) if cypher else value.replace("'", "''")
        return f"'{escaped}'"
    return str(value)


def texts(query: dict[str, Any], engine: str, plain_sql: bool = False) -> list[str]:
    """The query as this engine gets it, once for each parameter set. Empty if it has no text."""
    keys = TEXTS["datafusion" if engine == "relgo" and plain_sql else engine]
    key = next((key for key in keys if key in query), "")
    if not query.get(key):
        return []

    def fill(params: dict[str, Any]) -> str:
        cypher = key.startswith("cypher")
        text = re.sub(r"\$\{(\w+)\}", lambda m: literal(params[m[1]], cypher), query[key])
        return text.strip().rstrip(";")

    return [fill(params) for params in query.get("params") or [{}]]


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


def suite_rows(suite: str, args: argparse.Namespace) -> Iterator[Row]:
    file = Path(suite) if suite.endswith(".toml") else HERE / "workloads" / f"{suite}.toml"
    if not file.is_file():
        raise SystemExit(f"unknown suite: {suite}")
    workload = tomllib.loads(file.read_text())
    for query in workload["query"]:
        if args.only and query["name"].lower() not in args.only.lower().split(","):
            continue
        datasets = query.get("dataset", workload["dataset"])
        datasets = [datasets] if isinstance(datasets, str) else datasets
        if args.dataset and "dataset" not in query and family(args.dataset) == family(datasets[0]):
            datasets = [args.dataset]
        yield from (Row(file.stem, dataset, query) for dataset in datasets)


def cell(row: Row, engine: str) -> str:
    seconds = row.seconds(engine)
    if seconds is None:
        statuses = {c.status for c in row.cases.get(engine, [])}
        return "WRONG" if "wrong" in statuses else "ERROR" if "error" in statuses else "-"
    return f"{'>' * row.cut_short(engine)}{seconds * 1000:,.2f}"


def speed_ups(row: Row) -> list[float | None]:
    """RelGo against DuckDB, DataFusion and the best peer."""
    ours = row.seconds("relgo")
    best = min(filter(None, map(row.seconds, PEERS)), default=None)
    theirs = [row.seconds("duckdb"), row.seconds("datafusion"), best]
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
    table = [["ms", *engines] + ["vs duckdb", "vs datafusion", "vs best"] * relgo]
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
        for name, key, unit in [("load s", "seconds", 1), ("peak GiB", "peak_rss", 2**30)]:
            values = [f"{of[e][key] / unit:.2f}" if e in of else "-" for e in engines]
            table.append([f"{name} {dataset}", *values])

    print(f"\n== {rows[0].suite} ==")
    widths = [max(len(r[i]) for r in table if i < len(r)) for i in range(len(table[0]))]
    for first, *rest in table:
        print(first.ljust(widths[0]), *map(str.rjust, rest, widths[1:]), sep="  ")
    if against_best := [(s, title(row)) for row in rows if (s := speed_ups(row)[2])]:
        worst, name = min(against_best)
        print(f"worst query: {name}, {ratio(worst)} against the best peer")
    for row in rows:
        for engine, cases in row.cases.items():
            for i, case in enumerate(cases, 1):
                if case.message:
                    print(f"{title(row)} #{i} {engine}: {case.message[:400]}")
    sys.stdout.flush()


def run_suite(
    rows: list[Row], engines: list[str], args: argparse.Namespace
) -> list[dict[str, Any]]:
    """Fill in the rows, one engine at a time. Returns what each load took."""
    loads = []
    for dataset in dict.fromkeys(row.dataset for row in rows):
        for name in engines:
            engine = engine_for(name, dataset, args)
            try:
                for row in (row for row in rows if row.dataset == dataset):
                    queries = texts(row.query, name, args.plain_sql)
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
    plan = [rows for suite in args.suites if (rows := list(suite_rows(suite, args)))]
    names = {row.query["name"].lower() for rows in plan for row in rows}
    if args.only and (unknown := set(args.only.lower().split(",")) - names):
        raise SystemExit(f"unknown query: {', '.join(unknown)}")
    loads: list[dict[str, Any]] = []
    results: list[dict[str, Any]] = []
    for rows in plan:
        suite_loads = run_suite(rows, engines, args)
        report(rows, engines, suite_loads)
        loads += suite_loads
        results += [asdict(row) | {"query": row.query["name"]} for row in rows]
        if args.json:
            output = {"arguments": vars(args), "loads": loads, "results": results}
            args.json.write_text(json.dumps(output, indent=1, default=str))
    ours = [case for rows in plan for row in rows for case in row.cases.get("relgo", [])]
    return any(case.status in ("wrong", "error") for case in ours)


if __name__ == "__main__":
    sys.exit(main())
