"""Time RelGo's whole-graph algorithms beside the graph libraries, and check their answers.

A library's time is one call, on a graph that it already holds. RelGo's runs from the
query's text to its last row, on a warm index.
"""

import argparse
import json
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import igraph
import networkit as nk
import numpy as np
import pyarrow.parquet as pq
from numpy.typing import NDArray
from scipy.sparse import csgraph, csr_array

from algorithm_queries import ROUNDS, chosen, hub_id, queries, runs_after
from compare import engine_for, mean, ratio
from engine import Engine, Failure
from markdown import ms, print_table
from prepare import WORK, prepare

Values = NDArray[Any]  # one for each vertex, in the order of ids
Peer = Callable[[], Callable[[], Any]]  # does the timed work; its result reads the values
LIBRARIES = ["scipy", "igraph", "networkit"]
DATASETS = "net-ego-Facebook,net-email-Enron,net-ego-Twitter,net-kron19"
SMALL = 10_000  # vertices; such a graph times exact betweenness, and nothing else


class Graphs:
    """One dataset in each library's own form."""

    def __init__(self, folder: Path) -> None:
        self.ids = pq.read_table(folder / "node.parquet")["id"].to_numpy()
        self.size = size = len(self.ids)
        arcs, links = (pq.read_table(folder / f"{name}.parquet") for name in ("arc", "link"))
        src, dst, a, b = (
            np.searchsorted(self.ids, table[end].to_numpy()) for table in (arcs, links) for end in ("src", "dst")
        )
        weight, once = arcs["weight"].to_numpy(), a < b
        ends = (src.astype(np.int32), dst.astype(np.int32))
        self.arcs = csr_array((np.ones(len(src)), ends), shape=(size, size))
        self.weighted = csr_array((weight, ends), shape=(size, size))
        self.incoming = self.arcs.T.tocsr()
        self.ig_arcs = igraph.Graph(size, np.column_stack([src, dst]), directed=True)
        self.ig_links = igraph.Graph(size, np.column_stack([a[once], b[once]]))
        self.nk_arcs = nk.GraphFromCoo((src, dst), n=size, directed=True)
        self.nk_links = nk.GraphFromCoo((a[once], b[once]), n=size)
        self.nk_weighted = nk.GraphFromCoo((weight.copy(), (src, dst)), n=size, weighted=True, directed=True)
        self.hub = int(np.searchsorted(self.ids, hub_id(folder)))


@dataclass
class Task:
    """The libraries' side of one algorithm."""

    peers: dict[str, Peer]  # the first is the judge
    agrees: Callable[[Values, Values], bool]


@dataclass
class Result:
    dataset: str
    task: str
    seconds: dict[str, float]  # by library, and for relgo
    right: bool | None = None  # None where RelGo did not run
    speed_up: float | None = None  # against the fastest library
    message: str = ""


def ready(values: Any) -> Callable[[], Any]:
    return lambda: values


def scores(algorithm: Any) -> Callable[[], Any]:
    read: Callable[[], Any] = algorithm.run().scores
    return read


def parts(algorithm: Any) -> Callable[[], Any]:
    algorithm.run()
    return lambda: algorithm.getPartition().getVector()


def scipy_pagerank(g: Graphs) -> Callable[[], Any]:
    degree, rank = np.diff(g.arcs.indptr), np.full(g.size, 1 / g.size)
    share, sinks = 1 / np.maximum(degree, 1), degree == 0
    for _ in range(ROUNDS):
        rank = 0.85 * (g.incoming @ (rank * share) + rank[sinks].sum() / g.size) + 0.15 / g.size
    return ready(rank)


def networkit_pagerank(g: Graphs) -> Callable[[], Any]:
    sinks = nk.centrality.SinkHandling.DistributeSinks
    algorithm = nk.centrality.PageRank(g.nk_arcs, 0.85, 0.0, distributeSinks=sinks)
    algorithm.maxIterations = ROUNDS
    return scores(algorithm)


def close(ours: Values, theirs: Values) -> bool:
    return bool(np.allclose(ours, theirs, rtol=1e-6, atol=1e-12))


def same_parts(ours: Values, theirs: Values) -> bool:
    pairs = len(np.unique(np.column_stack([ours, theirs]), axis=0))
    return pairs == len(np.unique(ours)) == len(np.unique(theirs))


def distances(algorithm: Any) -> Callable[[], Any]:
    algorithm.run()
    return lambda: [d if d < 1e300 else np.inf for d in algorithm.getDistances()]


def tasks(g: Graphs) -> dict[str, Task]:
    """By the algorithm's name, as in algorithm_queries.py."""

    def modularity(values: Values) -> float:
        return float(g.ig_links.modularity(np.unique(values, return_inverse=True)[1].tolist()))

    if g.size <= SMALL:
        peers: dict[str, Peer] = {
            "igraph": lambda: ready(g.ig_arcs.betweenness()),
            "networkit": lambda: scores(nk.centrality.Betweenness(g.nk_arcs)),
        }
        return {"betweenness": Task(peers, close)}
    return {
        "pagerank": Task({
            "scipy": lambda: scipy_pagerank(g),
            "networkit": lambda: networkit_pagerank(g),
        }, close),
        # Not igraph, which remembers that a graph is connected.
        "components": Task({
            "scipy": lambda: ready(csgraph.connected_components(g.arcs, connection="weak")[1]),
            "networkit": lambda: parts(nk.components.ParallelConnectedComponents(g.nk_links)),
        }, same_parts),
        "strong-components": Task({
            "scipy": lambda: ready(csgraph.connected_components(g.arcs, connection="strong")[1]),
            "networkit": lambda: parts(nk.components.StronglyConnectedComponents(g.nk_arcs)),
            "igraph": lambda: ready(g.ig_arcs.connected_components().membership),
        }, same_parts),
        "cores": Task({
            "igraph": lambda: ready(g.ig_links.coreness()),
            "networkit": lambda: scores(nk.centrality.CoreDecomposition(g.nk_links)),
        }, close),
        "clustering": Task({
            "igraph": lambda: ready(g.ig_links.transitivity_local_undirected(mode="zero")),
            "networkit": lambda: scores(nk.centrality.LocalClusteringCoefficient(g.nk_links, True)),
        }, close),
        "communities": Task({
            "networkit": lambda: parts(nk.community.PLM(g.nk_links, refine=True)),
            "igraph": lambda: ready(g.ig_links.community_leiden("modularity").membership),
        }, lambda ours, theirs: modularity(ours) >= modularity(theirs) - 0.01),
        "hops": Task({
            "networkit": lambda: distances(nk.distance.BFS(g.nk_arcs, g.hub, False)),
            "igraph": lambda: ready(g.ig_arcs.distances(g.hub)[0]),
        }, close),
        "cheapest": Task({
            "scipy": lambda: ready(csgraph.dijkstra(g.weighted, indices=g.hub)),
            "networkit": lambda: distances(nk.distance.Dijkstra(g.nk_weighted, g.hub, False)),
        }, close),
    }  # fmt: skip


def time_peer(peer: Peer) -> tuple[float, Values]:
    def once() -> tuple[float, Callable[[], Any]]:
        began = time.perf_counter()
        read = peer()
        return time.perf_counter() - began, read

    first, read = once()
    later = [once()[0] for _ in range(runs_after(first))]
    return statistics.median(later or [first]), np.asarray(read())


def time_relgo(engine: Engine, query: str, g: Graphs, timeout: float) -> tuple[float, Values]:
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / "answer.parquet"
        first = engine.send(f"COPY (SELECT * {query}) TO '{file}'", timeout)
        answer = pq.read_table(file)
    values = np.full(g.size, np.inf)  # a vertex with no row is out of reach
    values[np.searchsorted(g.ids, answer["id"].to_numpy())] = answer["x"].to_numpy()
    later = [engine.send(query, timeout) for _ in range(max(runs_after(first), 1))]
    return statistics.median(later), values


def measure(dataset: str, names: list[str], args: argparse.Namespace) -> Iterator[Result]:
    g = Graphs(prepare(dataset, args.work))
    ours = queries(int(g.ids[g.hub]))
    engine = engine_for("relgo", dataset, [], args)  # starts with its first statement
    try:
        for name, task in tasks(g).items():
            if name not in names:
                continue
            timed = {library: time_peer(peer) for library, peer in task.peers.items()}
            result = Result(dataset, name, {library: seconds for library, (seconds, _) in timed.items()})
            if args.relgo:
                best, expected = min(result.seconds.values()), next(iter(timed.values()))[1]
                try:
                    result.seconds["relgo"], values = time_relgo(engine, ours[name].text, g, args.timeout)
                    result.right = task.agrees(values, expected)
                    result.speed_up = best / max(result.seconds["relgo"], 1e-6)
                except Failure as failure:
                    result.right, result.message = False, str(failure)
            yield result
    finally:
        engine.stop()


def cells(result: Result) -> list[str]:
    times = [ms(result.seconds[name]) if name in result.seconds else "-" for name in [*LIBRARIES, "relgo"]]
    verdict = (result.message[:80] or "WRONG") if result.right is False else ratio(result.speed_up)
    return [result.task, result.dataset, *times, verdict]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--relgo", metavar="PATH", help="relgo-cli; without it the libraries run alone")
    add("--datasets", metavar="A,B", default=DATASETS, help="default %(default)s")
    add("--only", metavar="A,B", help="names of algorithms")
    add("--threads", metavar="N", type=int, default=len(os.sched_getaffinity(0)))
    add("--set", metavar="'X = Y'", action="append", default=[], help="a setting for RelGo")
    add("--timeout", metavar="S", type=float, default=120.0, help="for RelGo; default %(default)s")
    add("--memory", metavar="GIB", type=float, default=12.0, help="for RelGo; default %(default)s")
    add("--work", metavar="DIR", type=Path, default=WORK, help="default %(default)s")
    add("--json", metavar="FILE", type=Path, help="write every measurement here")
    return parser.parse_args()


def main() -> int:
    args = arguments()
    names = chosen(args.only)
    nk.setNumberOfThreads(args.threads)
    results: list[Result] = []

    def rows() -> Iterator[list[str]]:
        for dataset in args.datasets.split(","):
            for result in measure(dataset, names, args):
                results.append(result)
                yield cells(result)

    header = ["algorithm", "data", *(f"{name} ms" for name in [*LIBRARIES, "relgo"]), "vs best"]
    print_table("Algorithms", header, rows())
    if not results:
        raise SystemExit(f"nothing ran: betweenness needs at most {SMALL:,} vertices, and the others need more")
    if gains := [result.speed_up for result in results if result.right and result.speed_up]:
        print(f"\n{len(gains)} of {len(results)} right: {ratio(mean(gains))} the best, worst {ratio(min(gains))}")
    if args.json:
        args.json.write_text(json.dumps([asdict(result) for result in results], indent=1))
    return any(result.right is False for result in results)


if __name__ == "__main__":
    sys.exit(main())
