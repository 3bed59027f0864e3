"""Read the suites in workloads/, and give each engine its text of a query."""

import argparse
import datetime
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import duckdb

from prepare import HERE, family, prepare

# The keys of a [[query]] that each engine reads. The first one present is used.
TEXTS = {
    "duckdb": ["sql"],
    "datafusion": ["sql_datafusion", "sql"],
    "hyper": ["sql_hyper", "sql"],
    "kuzu": ["cypher_kuzu", "cypher"],
    "ladybug": ["cypher_ladybug", "cypher"],
    "relgo": ["pgq", "sql_datafusion", "sql"],
}
PEERS = [engine for engine in TEXTS if engine != "relgo"]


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
    reader = "datafusion" if engine == "relgo" and plain_sql else engine
    key = next((key for key in TEXTS[reader] if key in query), "")
    if not query.get(key) or reader not in ["relgo", *query["peers"]]:
        return []

    def fill(params: dict[str, Any]) -> str:
        cypher = key.startswith("cypher")
        text = re.sub(r"\$\{(\w+)\}", lambda m: literal(params[m[1]], cypher), query[key])
        return text.strip().rstrip(";")

    return [fill(params) for params in query.get("params") or [{}]]


def drawn(query: str, dataset: str, work: Path) -> list[dict[str, Any]]:
    """The parameter sets that a DuckDB query takes from the dataset's tables."""
    with duckdb.connect() as db:
        for file in prepare(dataset, work).glob("*.parquet"):
            db.execute(f"CREATE VIEW \"{file.stem}\" AS FROM '{file}'")
        return list(db.sql(query).to_arrow_table().to_pylist())


def read_suite(suite: str, args: argparse.Namespace) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """The suite's name, a dataset and a query, for each chosen query on each of its datasets.

    A query takes on the suite's `peers`, which its texts are written for, and `views`, which DuckDB's texts read.
    """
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
        common = {"peers": workload.get("peers", PEERS), "views": workload.get("views", [])}
        for dataset in datasets:
            params = {"params": drawn(query["draw"], dataset, args.work)} if "draw" in query else {}
            yield file.stem, dataset, query | common | params
