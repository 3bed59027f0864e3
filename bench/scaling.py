"""Measure how RelGo scales: with saved indexes, workers on loopback and larger graphs. Prints Markdown tables."""

import contextlib
import random
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import algorithm_queries
from compare import graph_file, mean, ratio
from engine import Failure
from markdown import ms, print_table
from prepare import prepare
from session import Args, Query, Session, fault, parser_for, quotient, run_commands, shown, workload

Rows = Iterator[list[object]]

CLIQUES = """SELECT count(*) FROM GRAPH_TABLE (snap
  MATCH (a)-[IS link]->(b)-[IS link]->(c)-[IS link]->(d), (a)-[IS link]->(c), (a)-[IS link]->(d), (b)-[IS link]->(d)
  WHERE a.id < b.id AND b.id < c.id AND c.id < d.id COLUMNS (a.id))"""
RANDOM_GRAPH = """CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))
EDGE TABLES (e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v)"""
LOOK_UP = "SELECT * FROM GRAPH_TABLE (g MATCH (a WHERE a.id = 7)->(b) COLUMNS (b.id))"
REACHED = "SELECT count(*) FROM GRAPH_TABLE (g MATCH ANY SHORTEST (a WHERE a.id = 7)->*(b) COLUMNS (b.id))"


@contextlib.contextmanager
def workers(args: Args, count: int) -> Iterator[list[str]]:
    """Start one-thread workers, and give the flags that send a shell's matches to them."""
    command = [args.relgo, "worker", "--listen", "127.0.0.1:0", "--threads", "1"]
    children = [subprocess.Popen(command, stderr=subprocess.PIPE, text=True) for _ in range(count)]
    try:
        yield ["--workers", ",".join(child.stderr.readline().split()[-1] for child in children if child.stderr)]
    finally:
        for child in children:
            child.kill()
            child.wait()


@contextlib.contextmanager
def index_folder(args: Args) -> Iterator[tuple[Path, list[str]]]:
    """An empty folder, and the setting that saves indexes in it."""
    with tempfile.TemporaryDirectory(dir=args.work) as folder:
        yield Path(folder), [f"relgo.index_location = '{Path(folder).resolve()}'"]


def saved_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("relgo-index/*"))


def answer_rows(args: Args) -> Rows:
    for (suite, dataset), queries in workload(args, "paper", "lsqb", "motifs", "paths").items():
        with Session.on(dataset, args) as session:
            alone = [session.measure(query.pgq) for query in queries]
        with index_folder(args) as (_, saving), workers(args, 2) as flags:
            settings = [*saving, "relgo.worker_threshold_ms = 0"]
            with Session.on(dataset, args, settings, flags, keep_rows=True) as session:
                for query, one in zip(queries, alone, strict=True):
                    two = session.measure(query.pgq, one)
                    sent = two.status == "ok" and "ClusterExec" in str(session.rows(f"EXPLAIN {query.pgq}", 60)[0])
                    same = bool(one.answer) and one.answer == two.answer
                    yield [f"{suite} {query.name}", dataset, sent, same, shown(one), shown(two)]


def answers(args: Args) -> None:
    """Every query on one process, and with all its matches sent to two workers."""
    header = ["query", "data", "ran on workers", "same answer", "one process ms", "two workers ms"]
    print_table("One process against two workers", header, answer_rows(args))


def speed_up(args: Args) -> None:
    """ego-Twitter's 4-cliques on one worker and on two, each with one thread."""
    with Session.on("snap-ego-Twitter", args, ["datafusion.execution.target_partitions = 1"]) as session:
        cases = [session.measure(CLIQUES)]
    for count in (1, 2):
        with (
            index_folder(args) as (_, saving),
            workers(args, count) as flags,
            Session.on("snap-ego-Twitter", args, saving, flags) as session,
        ):
            cases.append(session.measure(CLIQUES, cases[0]))
    header = ["no worker, one thread, ms", "one worker ms", "two workers ms", "one / two"]
    print_table("4-cliques of ego-Twitter", header, [[*map(shown, cases), ratio(quotient(cases[1], cases[2]))]])


def shell(args: Args, data: Path, settings: Sequence[str], *statements: object) -> list[str]:
    settings = [f"datafusion.execution.target_partitions = {args.threads}", *args.set, *settings]
    words = [word for setting in settings for word in ("-c", f"SET {setting}")]
    return [str(word) for word in (args.relgo, "--data", data, "--quiet", "--format", "csv", *words, *statements)]


def run_once(command: list[str]) -> tuple[list[str], str, float]:
    """A new process's sorted rows, its warnings, and its seconds from start to end."""
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - began
    if done.returncode:
        fault(done.stderr or f"exit status {done.returncode}", command[-1])
    return sorted(done.stdout.splitlines()), done.stderr, seconds


def first_answer_rows(args: Args, dataset: str, queries: list[Query]) -> Rows:
    data, gains = prepare(dataset, args.work), []
    with index_folder(args) as (_, saving):
        for query in queries:
            plain, saved = (shell(args, data, own, "-f", graph_file(dataset), "-c", query.pgq) for own in ([], saving))
            run_once(saved)
            runs = [[run_once(command) for _ in range(args.runs)] for command in (plain, saved)]
            if runs[0][0][0] != runs[1][0][0]:
                fault("the saved index gives other rows", query.pgq)
            building, opening = (statistics.median(seconds for *_, seconds in own) for own in runs)
            gains.append(building / opening)
            yield [query.name, ms(building), ms(opening), ratio(gains[-1])]
    yield ["geometric mean", "", "", ratio(mean(gains))]
    yield ["worst", "", "", ratio(min(gains))]


def first_answer(args: Args) -> None:
    """From process start to one answer on snb-x100, without a saved index and with one."""
    args = Args(**{**vars(args), "dataset": args.dataset or "snb-x100"})
    for (suite, dataset), queries in workload(args, "paper").items():
        header = ["query", "building ms", "opening ms", "speed-up"]
        print_table(f"First answer: `{suite}` on `{dataset}`", header, first_answer_rows(args, dataset, queries))


def damage_rows(args: Args, dataset: str, query: Query) -> Rows:
    chance = random.Random(1)
    with index_folder(args) as (folder, saving):
        command = shell(args, prepare(dataset, args.work), saving, "-f", graph_file(dataset), "-c", query.pgq)
        expected, _, seconds = run_once(command)

        def report(name: str, runs: list[tuple[list[str], str, float]]) -> list[object]:
            right = sum(rows == expected for rows, *_ in runs)
            if right < len(runs):
                fault(f"wrong rows after: {name}", query.pgq)
            return [query.name, name, len(runs), right, sum("Warning" in said for _, said, _ in runs)]

        def after_a_kill(delay: float) -> tuple[list[str], str, float]:
            shutil.rmtree(folder / "relgo-index")
            with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
                time.sleep(delay)
                child.kill()
            return run_once(command)

        def after_damage(file: Path, cut: bool) -> tuple[list[str], str, float]:
            whole = file.read_bytes()
            place, changed = chance.randrange(len(whole)), bytearray(whole)
            changed[place] ^= 1 << chance.randrange(8)
            file.write_bytes(whole[:place] if cut else changed)
            outcome = run_once(command)
            file.write_bytes(whole)  # a part that only serves to build others has not been opened
            return outcome

        files = saved_files(folder)
        yield report("a file cut short", [after_damage(file, True) for file in files])
        yield report("a byte changed", [after_damage(file, False) for file in files])
        yield report("kill -9 during a save", [after_a_kill(seconds * step / args.kills) for step in range(args.kills)])


def damage(args: Args) -> None:
    """The next process's answer after each saved file is damaged, and after saves are killed."""
    args = Args(**{**vars(args), "only": args.only or "IC5-1"})
    for (_, dataset), queries in workload(args, "paper").items():
        rows = (row for query in queries for row in damage_rows(args, dataset, query))
        print_table(f"Damage on `{dataset}`", ["query", "after", "trials", "right answers", "warnings"], rows)


def write_random_graph(folder: Path, edges: int) -> None:
    """Ten edges for each vertex, with both ends at random."""
    chance, vertices = np.random.default_rng(1), edges // 10
    pq.write_table(pa.table({"id": np.arange(vertices)}), folder / "v.parquet")
    ends = {end: chance.integers(vertices, size=edges) for end in ("src", "dst")}
    pq.write_table(pa.table(ends), folder / "e.parquet")


def edge_costs(args: Args, edges: int) -> dict[str, float]:
    """Totals, in nanoseconds and bytes."""
    with index_folder(args) as (data, _), index_folder(args) as (index, saving):
        write_random_graph(data, edges)
        costs = {}
        for name, settings in (("build", []), ("build and save", saving), ("open", saving)):
            with Session(args, [*(f"SET {own}" for own in settings), RANDOM_GRAPH], ["--data", data]) as session:
                costs[f"{name}: ns"] = session.send(LOOK_UP, args.timeout) * 1e9
                costs[f"{name}: peak resident bytes"] = session.peak_rss
                if name == "open":
                    costs["reach every vertex from one: ns"] = session.measure(REACHED).seconds * 1e9
        return costs | {"saved bytes": sum(file.stat().st_size for file in saved_files(index))}


def per_edge(args: Args) -> None:
    """The bytes and times for each edge of random graphs."""
    columns = {edges: edge_costs(args, edges) for edges in args.edges}
    names = columns[args.edges[0]]
    rows = [[name, *(f"{costs[name] / edges:.1f}" for edges, costs in columns.items())] for name in names]
    print_table("For each edge", ["", *(f"{edges:,} edges" for edges in columns)], rows)


def algorithm_costs(args: Args, dataset: str, name: str) -> list[float]:
    """Nanoseconds and peak resident bytes for each edge that the algorithm follows, in a process of its own."""
    folder = prepare(dataset, args.work)
    query = algorithm_queries.queries(algorithm_queries.hub_id(folder))[name]
    edges = pq.read_metadata(folder / f"{query.edge_table}.parquet").num_rows
    with Session.on(dataset, args) as session:
        first = session.send(query.text, args.timeout)
        runs = max(min(algorithm_queries.runs_after(first), args.runs), 1)
        seconds = statistics.median(session.send(query.text, args.timeout) for _ in range(runs))
        return [seconds * 1e9 / edges, session.peak_rss / edges]


def algorithm_growth(args: Args) -> None:
    """Each algorithm's time and peak memory for each edge, from net-kron17 to net-kron20."""
    datasets = [f"net-kron{scale}" for scale in args.scales]
    # With other commands, --only may name their queries too.
    names = algorithm_queries.chosen(args.only, strict=args.commands == ["algorithms"])
    if not args.only:
        names.remove("betweenness")  # it takes a search from every vertex

    def rows() -> Rows:
        for name in names:
            try:
                costs = [algorithm_costs(args, dataset, name) for dataset in datasets]
            except Failure as failure:
                fault(str(failure), name)
                yield [name, failure.status.upper()]
                continue
            for unit, values in zip(("ns", "peak resident bytes"), zip(*costs, strict=True), strict=True):
                growth = values[-1] / values[0] if values[0] else None
                yield [f"{name}: {unit}", *(f"{value:,.1f}" for value in values), ratio(growth)]

    print_table("Algorithms, for each edge", ["", *datasets, "growth"], rows())


COMMANDS = {
    "answers": answers,
    "speed-up": speed_up,
    "first-answer": first_answer,
    "damage": damage,
    "per-edge": per_edge,
    "algorithms": algorithm_growth,
}

if __name__ == "__main__":
    parser = parser_for(__doc__, COMMANDS)
    add = parser.add_argument
    add("--kills", metavar="N", type=int, default=40, help="damage; default %(default)s")
    add("--edges", metavar="N", type=int, nargs="+", default=[10**7, 10**8], help="per-edge; default %(default)s")
    add("--scales", metavar="K", type=int, nargs="+", default=[17, 18, 19, 20], help="algorithms; default %(default)s")
    sys.exit(run_commands(parser.parse_args(), COMMANDS))
