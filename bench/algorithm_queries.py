"""RelGo's query for each whole-graph algorithm, on the graph of graphs/net.sql."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

ROUNDS = 20  # of PageRank


@dataclass
class AlgorithmQuery:
    text: str  # gives an id and a value x for each vertex
    edge_table: str


def hub_id(folder: Path) -> int:
    """The vertex that most arcs leave. Of several, the one with the least id."""
    sources = pq.read_table(folder / "arc.parquet", columns=["src"])["src"].to_numpy()
    ids, degrees = np.unique(sources, return_counts=True)
    return int(ids[np.argmax(degrees)])


def queries(hub: int) -> dict[str, AlgorithmQuery]:
    """By the algorithm's name. Paths start at the vertex whose id is `hub`."""

    def each(call: str, edge_table: str) -> AlgorithmQuery:
        text = f"FROM GRAPH_TABLE (net MATCH (v) COLUMNS (v.id, {call} OVER (-[IS {edge_table}]->) AS x))"
        return AlgorithmQuery(text, edge_table)

    def reached(path: str, value: str) -> AlgorithmQuery:
        return AlgorithmQuery(f"FROM GRAPH_TABLE (net MATCH {path} COLUMNS (v.id, {value} AS x))", "arc")

    start = f"(a WHERE a.id = {hub})"
    return {
        "betweenness": each("betweenness(v)", "arc"),
        "pagerank": each(f"pagerank(v, iterations => {ROUNDS})", "arc"),
        "components": each("component(v)", "link"),
        "strong-components": each("strong_component(v)", "arc"),
        "cores": each("core_number(v)", "link"),
        "clustering": each("clustering(v)", "link"),
        "communities": each("community(v)", "link"),
        "hops": reached(f"p = ANY SHORTEST {start}-[IS arc]->*(v)", "path_length(p)"),
        "cheapest": reached(f"ANY CHEAPEST {start}-[e IS arc COST e.weight]->*(v)", "coalesce(sum(e.weight), 0)"),
    }


def chosen(only: str | None, strict: bool = True) -> list[str]:
    """The algorithms that --only names, or all of them. If `strict`, it may name nothing else."""
    known = list(queries(0))
    wanted = only.split(",") if only else known
    if strict and (unknown := [name for name in wanted if name not in known]):
        raise SystemExit(f"unknown algorithm: {', '.join(unknown)}; choose from {', '.join(known)}")
    return [name for name in known if name in wanted]


def runs_after(first: float) -> int:
    """How many timed runs follow a first run of so many seconds."""
    return 5 if first < 0.5 else 1 if first < 5 else 0
