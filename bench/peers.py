"""Run one peer engine as a child of compare.py, speaking the protocol of relgo-cli.

Statements arrive on stdin, each ending in a semicolon and a newline. Each is answered on
stderr by an optional `Error:` line and then an `Elapsed` line. The first statement is the
graph's definition, which loads the data. `COPY (query) TO 'file'` saves an answer.
"""

import hashlib
import importlib
import re
import shutil
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

Run = Callable[[str], Any]  # from query text to a fully materialised Arrow result


@dataclass
class Setup:
    data: Path
    cache: Path
    threads: int
    memory: int  # bytes
    saved_seconds: float = 0.0  # loading work that an earlier run did


@dataclass
class Element:
    """One vertex or edge table of a graph definition. Keys are single columns."""

    table: str
    alias: str
    key: str
    label: str  # the first, where there are several
    ends: list[tuple[str, str]]  # (column, vertex alias) of an edge's source and destination
    properties: list[str] | None  # None: all columns


def elements(definition: str) -> Iterator[Element]:
    nested = r"(?:[^()]|\([^()]*\))*"
    for body in re.findall(rf"TABLES\s*\(({nested})\)", definition):
        for text in re.split(r",(?![^()]*\))", body):
            head = re.match(r"\s*(\w+)(?:\s+AS\s+(\w+))?(?:\s+KEY\s*\((\w+)\))?", text)
            assert head, text
            table, alias, key = head[1], head[2] or head[1], head[3] or ""
            label = re.search(r"LABEL\s+(\w+)", text)
            ends = re.findall(r"KEY\s*\((\w+)\)\s*REFERENCES\s+(\w+)", text)
            listed = re.search(r"NO PROPERTIES|PROPERTIES\s*\((.*?)\)", text, re.S)
            properties = re.findall(r"\w+", listed[1] or "") if listed else None
            yield Element(table, alias, key, label[1] if label else alias, ends, properties)


def open_duckdb(setup: Setup, graph: list[Element]) -> Run:
    """Native in-memory tables, with a primary key on every vertex table."""
    import duckdb

    db = duckdb.connect()
    db.execute(f"SET threads = {setup.threads}")
    db.execute(f"SET memory_limit = '{int(setup.memory * 0.8)}B'")
    db.execute(f"SET temp_directory = '{setup.cache / 'duckdb-spill'}'")
    db.execute("SET enable_progress_bar = false")
    for file in sorted(setup.data.glob("*.parquet")):
        db.execute(f"CREATE TABLE \"{file.stem}\" AS FROM '{file}'")
    for table, key in {e.table: e.key for e in graph if not e.ends}.items():
        db.execute(f'ALTER TABLE "{table}" ADD PRIMARY KEY ("{key}")')
    db.execute("ANALYZE")
    return lambda query: db.execute(query).to_arrow_table()


def open_datafusion(setup: Setup, graph: list[Element]) -> Run:
    """In-memory tables and default settings."""
    import datafusion

    db = datafusion.SessionContext(datafusion.SessionConfig().with_target_partitions(setup.threads))
    for file in sorted(setup.data.glob("*.parquet")):
        db.register_parquet("source", file)
        db.sql(f'CREATE TABLE "{file.stem}" AS SELECT * FROM source').collect()
        db.deregister_table("source")
    return lambda query: db.sql(query).to_arrow_table()


def open_hyper(setup: Setup, graph: list[Element]) -> Run:
    """Native tables with assumed primary keys, on a local socket, with telemetry off.

    Hyper's Python rows are slow to make, so the engine writes its answer as an Arrow stream.
    """
    from tableauhyperapi import Connection, CreateMode, HyperProcess, Telemetry

    options = {
        "log_config": "",
        "memory_limit": f"{setup.memory >> 20}m",
        "soft_concurrent_query_thread_limit": str(setup.threads),
        "hard_concurrent_query_thread_limit": str(setup.threads),
    }
    server = HyperProcess(Telemetry.DO_NOT_SEND_USAGE_DATA_TO_TABLEAU, parameters=options)
    db = Connection(server.endpoint, setup.cache / "db.hyper", CreateMode.CREATE_AND_REPLACE)
    keys = {e.table: e.key for e in graph if not e.ends}
    for file in sorted(setup.data.glob("*.parquet")):
        rows, key = f"SELECT * FROM external('{file}')", keys.get(file.stem)
        with db.execute_query(f"{rows} LIMIT 0") as empty:
            kinds = {column.name.unescaped: column.type for column in empty.schema.columns}
        columns = [f'"{name}" {kind}' + " NOT NULL" * (name == key) for name, kind in kinds.items()]
        columns += [f'ASSUMED PRIMARY KEY ("{key}")'] if key else []
        declared = ", ".join(columns).replace("_INT", "INT").replace(" DOUBLE", " DOUBLE PRECISION")
        db.execute_command(f'CREATE TABLE "{file.stem}" ({declared})')
        db.execute_command(f'INSERT INTO "{file.stem}" {rows}')
    answer = setup.cache / "hyper-answer.arrows"

    # The server stops when its object is freed, so the function holds on to it.
    def run(query: str, _server: object = server) -> pa.Table:
        db.execute_command(f"COPY (\n{query}\n) TO '{answer}' WITH (FORMAT arrowstream)")
        return pa.ipc.open_stream(answer.read_bytes()).read_all()

    return run


def cypher_import(data: Path, graph: list[Element]) -> Iterator[str]:
    """One node table for each vertex table, and one relationship table for each edge label."""
    names = {"date32[day]": "DATE", "timestamp[us]": "TIMESTAMP", "large_string": "STRING"}

    def types(e: Element) -> dict[str, str]:
        schema = pq.read_schema(data / f"{e.table}.parquet")
        return {f"`{f.name}`": names.get(str(f.type), str(f.type).upper()) for f in schema}

    edges: dict[str, list[Element]] = defaultdict(list)
    for e in graph:
        if e.ends:
            edges[e.label].append(e)
            continue
        columns = ", ".join(f"{name} {kind}" for name, kind in types(e).items())
        yield f"CREATE NODE TABLE `{e.alias}` ({columns}, PRIMARY KEY (`{e.key}`))"
        yield f"COPY `{e.alias}` FROM '{data / e.table}.parquet'"
    for label, group in edges.items():
        first, kinds = group[0], types(group[0])
        if first.properties is None:
            properties = [p for p in kinds if p.strip("`") not in dict(first.ends)]
        else:
            properties = [f"`{p}`" for p in first.properties]
        pairs = [f"FROM `{e.ends[0][1]}` TO `{e.ends[1][1]}`" for e in group]
        columns = ", ".join(pairs + [f"{p} {kinds[p]}" for p in properties])
        yield f"CREATE REL TABLE `{label}` ({columns})"
        for e in group:
            (src, src_table), (dst, dst_table) = e.ends
            yield f"""COPY `{label}` FROM (
                LOAD FROM '{data / e.table}.parquet'
                WHERE `{src}` IS NOT NULL AND `{dst}` IS NOT NULL
                RETURN {", ".join([f"`{src}`", f"`{dst}`", *properties])}
            ) (from = '{src_table}', to = '{dst_table}')"""


def open_cypher(engine: str, setup: Setup, graph: list[Element]) -> Run:
    """A database on disk, built once for each engine version and graph definition."""
    module = importlib.import_module(engine)
    statements = list(cypher_import(setup.data, graph))
    version = hashlib.sha256(repr((module.__version__, statements)).encode()).hexdigest()
    folder = setup.cache / engine
    stamp = folder / f"{version}.seconds"
    options = {"buffer_pool_size": int(setup.memory * 0.8), "max_num_threads": setup.threads}
    if stamp.is_file():
        setup.saved_seconds = float(stamp.read_text())
    else:
        start = time.perf_counter()
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        with module.Database(folder / "db", **options) as new, module.Connection(new) as writer:
            for statement in [*statements, "CHECKPOINT"]:
                writer.execute(statement).close()
        stamp.write_text(str(time.perf_counter() - start))
    db = module.Connection(module.Database(folder / "db", read_only=True, **options))

    def run(query: str) -> pa.Table:
        with db.execute(query) as result:
            return result.get_as_arrow(8192)

    return run


def open_relgo(setup: Setup, definition: str) -> Run:
    """The Python package, over the Parquet files."""
    import relgo

    db = relgo.connect(threads=setup.threads)
    db.attach(setup.data)
    db.sql(definition)
    return lambda query: db.sql(query).to_arrow()


def open_engine(engine: str, setup: Setup, definition: str) -> Run:
    if engine == "relgo":
        return open_relgo(setup, definition)
    graph = list(elements(definition))
    if engine == "duckdb":
        return open_duckdb(setup, graph)
    if engine == "datafusion":
        return open_datafusion(setup, graph)
    if engine == "hyper":
        return open_hyper(setup, graph)
    return open_cypher(engine, setup, graph)


def statements() -> Iterator[str]:
    text = ""
    for line in sys.stdin:
        text += line
        if line.endswith(";\n"):
            yield text[:-2]
            text = ""


def serve(engine: str, setup: Setup) -> None:
    importlib.import_module("tableauhyperapi" if engine == "hyper" else engine)  # not part of the load time
    run: Run | None = None
    for statement in statements():
        result = None  # free the last answer before the clock starts
        copy = re.fullmatch(r"COPY \((.*)\) TO '(.*)'", statement, re.S)
        start = time.perf_counter()
        try:
            if run is None:
                run = open_engine(engine, setup, statement)
                start -= setup.saved_seconds
            elif copy:
                pq.write_table(run(copy[1]), copy[2])
            else:
                result = run(statement)  # noqa: F841 (freed after the clock stops)
        except Exception as error:
            print("Error:", *str(error).split(), file=sys.stderr)
        print(f"Elapsed {time.perf_counter() - start:.6f} seconds.", file=sys.stderr, flush=True)


if __name__ == "__main__":
    name, data, cache, threads, memory = sys.argv[1:]
    serve(name, Setup(Path(data), Path(cache), int(threads), int(memory)))
