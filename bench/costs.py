"""Fit the constants of the cost model to the operators, by least squares over probes on random graphs."""

import re
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from markdown import print_table
from plan_quality import durations
from prepare import HERE
from session import Args, Session

# Vertices, and the edges for each in the tables `wide` and `thin`. The small graph fits the cache.
GRAPHS = {"small": (8_000, 32, 2), "large": (2_000_000, 1, 2)}
WIDE = GRAPHS["small"][1]
SCALE = {"": 1, "K": 1e3, "M": 1e6, "B": 1e9}

Units = dict[str, float]


@dataclass
class Step:
    text: str
    rows: float
    seconds: float


@dataclass
class Probe:
    """A query, of whose plans one is timed at its last step."""

    graph: str
    pattern: str
    read: str  # the variables that the query reads
    steps: str  # a regular expression for that plan's steps, from the first to the last
    units: Callable[[float, float], Units]  # what the model charges that step for its rows in and out
    seeds: range = range(1, 200)


def made(rows: float, columns: int) -> Units:
    return {"ROW": rows, "COLUMN": rows * columns}


def chain(*tables: str) -> str:
    return "(a)" + "".join(f"-[:{table}]->({name})" for table, name in zip(tables, "bcdef", strict=False))


def forward(count: int) -> str:
    """The steps of a chain that is followed from its first vertex."""
    return r"ScanVertexExec: \(a\)[^|]*" + r"\|ExpandExec[^|]*" * count


JOINED = r"ScanVertexExec: \(c\)[^|]*\|ExpandExec[^|]*\|ScanVertexExec: \(a\)[^|]*\|ExpandExec[^|]*\|JoinMatches.*"
JOIN_SEEDS = range(1001, 1400)
PROBES = [
    Probe("small", chain("wide"), "ab", forward(1), lambda i, o: {"LIST_IN_ORDER": i} | made(o, 2)),
    Probe("large", chain("thin"), "ab", forward(1), lambda i, o: {"LIST_IN_ORDER": i} | made(o, 2)),
    Probe("small", chain("wide", "thin"), "abc", forward(2), lambda i, o: {"LIST_IN_CACHE": i} | made(o, 3)),
    Probe("small", chain("thin", "wide"), "c", forward(2), lambda i, o: {"LIST_IN_CACHE": i} | made(o, 1)),
    Probe("small", chain(*["thin"] * 3, "wide"), "abcde", forward(4), lambda i, o: {"LIST_IN_CACHE": i} | made(o, 5)),
    Probe("large", chain("thin", "thin"), "abc", forward(2), lambda i, o: {"LIST_IN_MEMORY": i} | made(o, 3)),
    Probe(
        "small",
        "(a)-[:wide]->(b)-[:wide]->(c WHERE c.id IN (1, 2, 3))",
        "abc",
        forward(2),
        lambda i, o: {"LIST_IN_CACHE": i, "TEST": 2 * WIDE * i} | made(o, 3),
    ),
    Probe(
        "small",
        "(a)-[:wide]->(b)-[:thin]->(c), (a)-[:thin]->(c)",
        "abc",
        forward(1).replace("ExpandExec", r"ExpandExec: \(a\)-\[:wide") + r"\|ExpandIntersectExec.*",
        lambda i, _: {"INTERSECT_ROW": i, "LIST_IN_CACHE": i, "TEST": 2 * i},
    ),
    Probe(
        "small",
        f"{chain('wide', 'thin')} WHERE a.x + c.x < 3",
        "abc",
        forward(2) + r"\|FilterMatches.*",
        lambda i, _: {"PREDICATE": i},
    ),
    *(
        Probe(
            graph,
            chain(first, "thin"),
            "abc",
            JOINED,
            lambda i, o, name=name: {name: i + o / 2} | made(o, 3),  # type: ignore[misc]
            JOIN_SEEDS,
        )
        for graph, first, name in [("small", "wide", "HASH_IN_CACHE"), ("large", "thin", "HASH_IN_MEMORY")]
    ),
]


def declare(name: str, vertices: int, *degrees: int) -> Iterator[str]:
    def anywhere(salt: int) -> str:
        return f"CAST(floor(abs(sin(value * {salt}.7 + {salt})) * 1e9) AS BIGINT) % {vertices}"

    yield f"CREATE TABLE {name}_v AS SELECT value AS id, value % 100 AS x FROM range({vertices})"
    tables = []
    for salt, (label, degree) in enumerate(zip(["wide", "thin"], degrees, strict=True), 1):
        ends = f"{anywhere(salt)} AS src, {anywhere(salt + 2)} AS dst"
        yield f"CREATE TABLE {name}_{label} AS SELECT {ends} FROM range({vertices * degree})"
        references = f"SOURCE KEY (src) REFERENCES {name}_v DESTINATION KEY (dst) REFERENCES {name}_v"
        tables.append(f"{name}_{label} {references} LABEL {label}")
    yield f"CREATE PROPERTY GRAPH {name} VERTEX TABLES ({name}_v KEY (id)) EDGE TABLES ({', '.join(tables)})"


def steps_of(session: Session, statement: str) -> list[Step]:
    """The steps of the statement's match, from the first to the last."""
    rows, _ = session.rows(statement, session.args.timeout)
    steps = []
    for line in rows[-1]["plan"].partition("ScanGraphTableExec")[2].splitlines()[1:]:
        count = re.search(r"output_rows=([\d.]+) ?([KMB]?)", line)
        rows_out = float(count[1]) * SCALE[count[2]] if count else 0
        steps.append(Step(line.strip(), rows_out, sum(durations("elapsed_compute=", line))))
    return steps[::-1]


def run(session: Session, probe: Probe) -> tuple[Units, float]:
    """What the model charges the probe's step, and the nanoseconds that it takes."""
    columns = ", ".join(f"{name}.x AS {name}" for name in probe.read)
    query = f"SELECT * FROM GRAPH_TABLE ({probe.graph} MATCH {probe.pattern} COLUMNS ({columns}))"
    for seed in probe.seeds:
        session.send(f"SET relgo.plan_seed = {seed}", session.args.timeout)
        if re.fullmatch(probe.steps, "|".join(step.text for step in steps_of(session, f"EXPLAIN {query}"))):
            runs = [steps_of(session, f"EXPLAIN ANALYZE {query}") for _ in range(session.args.runs)]
            before, last = runs[0][-2 if probe.steps != JOINED else 1], runs[0][-1]
            return probe.units(before.rows, last.rows), statistics.median(own[-1].seconds for own in runs) * 1e9
    raise SystemExit(f"no seed gives the plan that is to be timed for {probe.pattern}")


def costs(args: Args) -> None:
    """The constants of the cost model, fitted to the operators' times on this machine."""
    setup = ["SET datafusion.execution.target_partitions = 1", "SET relgo.aggregate_into_match = false"]
    setup += [statement for name, sizes in GRAPHS.items() for statement in declare(name, *sizes)]
    with Session(args, setup, keep_rows=True) as session:
        measured = [run(session, probe) for probe in PROBES]
    names = list(dict.fromkeys(name for units, _ in measured for name in units))
    # Each equation is divided by its time, so that the fit minimizes relative errors.
    equations = np.array([[units.get(name, 0) / time for name in names] for units, time in measured])
    fitted = np.linalg.lstsq(equations, np.ones(len(measured)))[0]
    source = (HERE.parent / "relgo-core/src/search/cost/mod.rs").read_text()
    used = {name: float(value) for name, value in re.findall(r"const (\w+): f64 = ([\d.]+)", source)}
    rows = [[f"`{name}`", f"{value:.1f}", used[name]] for name, value in zip(names, fitted, strict=True)]
    print_table("Cost constants, in nanoseconds", ["constant", "fitted", "in use"], rows)
    predicted = equations @ np.array([used[name] for name in names])
    rows = [[f"`{own.pattern}`", own.graph, f"{error:.2f}"] for own, error in zip(PROBES, predicted, strict=True)]
    print_table("The probes, with the constants in use", ["pattern", "graph", "predicted / measured"], rows)
