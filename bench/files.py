"""Measure how soon files and databases give a first answer."""

import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import duckdb

from compare import definition, graph_file
from markdown import ms, print_table
from prepare import prepare
from session import Args, fault, parser_for, run_commands, workload

# The statements are the arguments. Its time includes the start of Python, as the shell's includes its own start.
DUCKDB = "import duckdb, sys; print(*[duckdb.sql(sql) for sql in sys.argv[1:]][-1].fetchall()[0], sep=',')"


def timed(command: Sequence[object]) -> tuple[float, str]:
    """The seconds from a process's start to its end, and the last line that it printed."""
    began = time.perf_counter()
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, check=False)
    if done.returncode:
        fault(done.stderr, " ".join(map(str, command)))
    return time.perf_counter() - began, done.stdout.strip().rpartition("\n")[2]


def shell(args: Args, *flags: object) -> list[object]:
    return [args.relgo, "--quiet", "--format", "csv", *flags]


def edge_list(args: Args, name: str, vertex: str, edges: int) -> Path:
    """Random edges with hubs, in no order. `vertex` is SQL that makes an id of the number `{}`."""
    file = Path(args.work, f"{name}-{edges}.csv")
    if not file.exists():
        ends = [f"floor(pow(hash(range, {side}) / 2e19, 2) * {edges // 10})::BIGINT" for side in (1, 2)]
        columns = f"{vertex.format(ends[0])} AS src, {vertex.format(ends[1])} AS dst, range % 97 AS weight"
        duckdb.sql(f"COPY (SELECT {columns} FROM range({edges})) TO '{file}'")
    return file


def csv(args: Args) -> None:
    """From a CSV edge list of about 400 MB to a two-hop answer, against DuckDB."""
    rows = []
    kinds = [
        ("integers", "{}", 24),
        ("sparse integers", "{} * 1000003 % 99999999977", 16),
        ("text", "'user' || {}", 16),
    ]
    for kind, vertex, millions in kinds:
        file = edge_list(args, kind.replace(" ", "-"), vertex, millions * 10**6 * args.scale // 100)
        [(start,)] = duckdb.execute(f"SELECT {vertex.format('12345::BIGINT')}").fetchall()
        graph = f"CREATE PROPERTY GRAPH g EDGE TABLES ('{file}' SOURCE KEY (src) DESTINATION KEY (dst))"
        match = f"SELECT count(DISTINCT id) FROM GRAPH_TABLE (g MATCH ({{id: {start!r}}})->()->(c) COLUMNS (c.id))"
        joins = f"SELECT count(DISTINCT b.dst) FROM {{0}} a JOIN {{0}} b ON a.dst = b.src WHERE a.src = {start!r}"
        commands: list[list[object]] = [
            shell(args, "-m", "1g", "-c", graph, "-c", match),
            [sys.executable, "-c", DUCKDB, joins.format(f"'{file}'")],
            [sys.executable, "-c", DUCKDB, f"CREATE TABLE e AS FROM '{file}'", joins.format("e")],
        ]
        runs = [[timed(command) for command in commands] for _ in range(args.runs)]
        if len(answers := {answer for run in runs for _, answer in run}) > 1:
            fault(f"the answers differ: {answers}", match)
        ours, *theirs = (statistics.median(seconds for seconds, _ in column) for column in zip(*runs, strict=True))
        rows.append([kind, file.stat().st_size // 10**6, *map(ms, [ours, *theirs]), f"{min(theirs) / ours:.2f}x"])
    heads = ["ids", "MB", "RelGo under -m 1g", "DuckDB on the file", "DuckDB after loading", "vs the better"]
    print_table("From a CSV edge list to a two-hop answer: milliseconds", heads, rows)


def reopen(args: Args) -> None:
    """A look-up in a process that opens a database, against the process that made it."""
    rows = []
    for (_, dataset), queries in workload(args, "short").items():
        for query in queries:
            runs = []
            for _ in range(args.runs):
                with tempfile.TemporaryDirectory(dir=args.work) as folder:
                    making = ["--data", prepare(dataset, args.work), "-c", definition(graph_file(dataset))]
                    runs.append(
                        [timed(shell(args, "--database", folder, *flags, "-c", query.pgq)) for flags in (making, [])]
                    )
            first, second = (statistics.median(seconds for seconds, _ in column) for column in zip(*runs, strict=True))
            rows.append([query.name, ms(first), ms(second), f"{first / second:.1f}x"])
    print_table("From process start to a look-up: milliseconds", ["query", "first", "reopened", "sooner"], rows)


def suggest(args: Args) -> None:
    """SUGGEST on 750 tables, each with a key, a reference by name, one by its values alone, and some text."""
    folder, chance = Path(args.work, "many-tables"), random.Random(1)
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    names = ["".join(chance.choices("bcdfghjklmnpqrtvwz", k=8)) for _ in range(750)]
    for name in names:
        named, unnamed = chance.sample([other for other in names if other != name], 2)
        lines = [f"{name}-{n},{named}-{n // 3},{unnamed}-{n // 2},note {chance.random()}\n" for n in range(1000)]
        (folder / f"{name}.csv").write_text(f"id,{named}_id,link,note\n" + "".join(lines))
    command = [args.relgo, "--data", folder, "-c", "SUGGEST PROPERTY GRAPH g"]
    began = time.perf_counter()
    found = subprocess.run(command, capture_output=True, text=True, check=True).stdout.count("DESTINATION")
    if found != 2 * len(names):
        fault(f"{found} references were found", "SUGGEST")
    print_table("SUGGEST on 750 tables", ["references", "milliseconds"], [[found, ms(time.perf_counter() - began)]])


COMMANDS = {"csv": csv, "reopen": reopen, "suggest": suggest}

if __name__ == "__main__":
    parser = parser_for(__doc__, COMMANDS)
    parser.add_argument("--scale", type=int, default=100, help="the size of the CSV files, in per cent")
    sys.exit(run_commands(parser.parse_args(), COMMANDS))
