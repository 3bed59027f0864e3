"""What `register` takes, and when a change to it is seen."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import datafusion
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from conftest import EDGES, GRAPH

import relgo

ROWS = {"a": [1, 2], "b": [2, 3]}


class Provider:
    def __init__(self, inner):
        self.inner = inner

    def __datafusion_table_provider__(self, session):
        return self.inner.__datafusion_table_provider__(session)


@pytest.mark.parametrize(
    "make",
    [
        pd.DataFrame,
        pl.DataFrame,
        pl.LazyFrame,
        pa.table,
        pa.record_batch,
        lambda rows: pa.table(rows).to_reader(),
        lambda rows: datafusion.SessionContext().from_pydict(rows),
        lambda rows: pd.DataFrame(rows).set_index("a"),
    ],
)
def test_each_kind_of_frame_is_a_table(con, make):
    con.register("Knows", make(ROWS))
    con.sql(GRAPH)
    assert con.sql(EDGES).fetchall() == con.sql("SELECT a, b FROM Knows ORDER BY a").fetchall() == [(1, 2), (2, 3)]


def test_a_provider_of_another_library_is_read_by_each_query(con, tmp_path):
    import deltalake

    deltalake.write_deltalake(tmp_path, pa.table(ROWS))
    con.register("knows", Provider(deltalake.DeltaTable(tmp_path)))
    con.sql(GRAPH)
    assert con.sql(EDGES).fetchall() == [(1, 2), (2, 3)]
    assert con.sql("SELECT b FROM knows WHERE a = 2").fetchall() == [(3,)]


def test_arrow_data_is_not_copied(con):
    table = pa.table({"n": np.arange(1000)})
    back = con.register("t", table).sql("FROM t").to_arrow()
    assert back["n"].chunk(0).buffers()[1].address == table["n"].chunk(0).buffers()[1].address


@pytest.mark.parametrize("library", [pd, pl])
def test_a_registered_frame_keeps_its_rows_until_it_is_registered_again(con, library):
    frame = library.DataFrame(ROWS)
    con.register("knows", frame).sql(GRAPH)
    con.sql("CREATE VIEW v AS FROM knows")
    assert con.sql(EDGES).fetchall() == [(1, 2), (2, 3)]
    (frame.loc if library is pd else frame)[0, "b"] = 9
    assert con.sql(EDGES).fetchall() == con.sql("FROM v").fetchall() == [(1, 2), (2, 3)]
    con.register("knows", frame)
    assert con.sql(EDGES).fetchall() == con.sql("FROM v").fetchall() == [(1, 9), (2, 3)]


@pytest.mark.parametrize("library", [pd, pl])
def test_a_variable_is_read_by_each_statement(con, library):
    knows = library.DataFrame(ROWS)
    assert con.sql("SELECT sum(b) FROM knows").fetchall() == [(5,)]
    con.sql(GRAPH)
    assert con.sql(EDGES).fetchall() == [(1, 2), (2, 3)]
    (knows.loc if library is pd else knows)[0, "b"] = 9
    assert con.sql(EDGES).fetchall() == [(1, 9), (2, 3)]
    knows = pa.table({"a": [7], "b": [8]})
    assert con.sql(EDGES).fetchall() == [(7, 8)]


def test_a_table_comes_before_a_variable(con):
    People = pa.table(ROWS)  # noqa: F841
    con.sql("CREATE TABLE people AS SELECT a * 10 AS a FROM People")
    assert con.sql("FROM people").fetchall() == [(10,), (20,)]
    with pytest.raises(relgo.ProgrammingError, match="already"):
        con.register("people", pa.table(ROWS))


def test_threads_keep_their_own_variables(con):
    def work(number, found):
        for _ in range(10):
            frame = pa.table({"n": [number]})  # noqa: F841
            found.append(con.sql("FROM frame").fetchall() == [(number,)])

    found = []
    threads = [threading.Thread(target=work, args=(number, found)) for number in range(3)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert found == [True] * 30
    with pytest.raises(relgo.ProgrammingError, match="not found"):
        con.sql("FROM frame")


def test_a_networkx_graph_is_a_graph(con):
    graph = nx.DiGraph([("a", "b", {"weight": 1}), ("b", (1, 2), {"weight": 2.5, "source": "x"})])
    graph.add_node("alone", kind=1)
    graph.add_node("a", kind="first")
    con.register("g", graph)
    rows = con.sql(
        "FROM GRAPH_TABLE (g MATCH (x)-[e]->(y) COLUMNS (x.kind, e.weight, e.source_, y.id AS y)) ORDER BY 2"
    )
    assert rows.fetchall() == [("first", 1.0, None, "b"), (None, 2.5, "x", "(1, 2)")]
    assert con.register("g", nx.Graph()).sql(EDGES).fetchall() == []


def test_a_path_takes_the_options_of_the_shell(con, tmp_path):
    file = tmp_path / "it's.txt"
    file.write_text("1;-\n2;3\n")
    con.register("knows", file, columns=["a", "b"], null="-", header=False).sql(GRAPH)
    assert con.sql(EDGES).fetchall() == [(2, 3)]
    file.write_text("4;5\n")
    assert con.sql(EDGES).fetchall() == [(4, 5)]
    with pytest.warns(relgo.Warning, match="taken for data") as caught:
        con.register("other", file)
    assert caught[0].filename == __file__
    with pytest.raises(relgo.ProgrammingError, match="no such option"):
        con.register("other", file, sep=";")
    con.unregister("other")
    with pytest.raises(relgo.ProgrammingError, match="cannot be a table"):
        con.register("other", 5)


def test_an_iceberg_table_brings_its_snapshots(con, tmp_path):
    from pyiceberg.catalog.sql import SqlCatalog

    catalog = SqlCatalog("c", uri=f"sqlite:///{tmp_path}/c.db", warehouse=tmp_path.as_uri())
    catalog.create_namespace("n")
    table = catalog.create_table("n.knows", schema=pa.table(ROWS).schema)
    table.append(pa.table(ROWS))
    con.register("knows", table).sql(GRAPH)
    assert con.sql(EDGES).fetchall() == [(1, 2), (2, 3)]
    table.delete("a = 1")
    assert con.sql(EDGES).fetchall() == [(2, 3)]


def test_importing_needs_no_other_library():
    import subprocess

    blocked = "import sys; sys.modules.update(dict.fromkeys(['pandas', 'polars', 'pyarrow', 'numpy', 'networkx']))"
    program = f"{blocked}; import relgo; r = relgo.connect().sql('SELECT [1]'); print(r.fetchall()); r.to_pandas()"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout == "[([1],)]\n"
    assert "pip install pandas" in done.stderr


def test_a_reader_in_a_variable_keeps_its_rows(con):
    reader = pa.table({"x": range(5)}).to_reader()  # noqa: F841
    with pytest.raises(relgo.ProgrammingError):
        con.sql("SELECT y FROM reader")
    assert con.prepare("SELECT count(*) FROM reader").execute().fetchall() == [(5,)]
    with pytest.raises(relgo.ProgrammingError, match="variable"):
        con.sql("INSERT INTO reader VALUES (1)")


def test_a_view_follows_its_own_variable(con):
    edges = pd.DataFrame({"x": [[1]]})
    con.sql("CREATE VIEW v AS FROM edges")

    def elsewhere(edges):
        return con.sql("FROM v").fetchall(), con.sql("FROM edges").fetchall()

    assert elsewhere(pd.DataFrame({"x": [[99]]})) == ([([1],)], [([99],)])
    edges.x[0].append(2)
    assert con.sql("FROM v").fetchall() == [([1, 2],)]


def test_a_table_is_there_while_it_is_replaced(con):
    table = pa.table({"x": [1]})
    con.register("t", table)
    with ThreadPoolExecutor(1) as pool:
        replacing = pool.submit(lambda: [con.register("t", table) for _ in range(500)])
        while not replacing.done():
            assert con.sql("FROM t").fetchall() == [(1,)]
        replacing.result()


def test_odd_columns_and_values_keep_their_meaning(con):
    assert con.register("t", pl.DataFrame({"a": [1], "b": [None]})).sql("FROM t").fetchall() == [(1, None)]
    with pytest.raises(relgo.DataError, match="objects"):
        con.register("t", pl.DataFrame({"a": pl.Series([object()], dtype=pl.Object)}))
    moment = pd.Timestamp("2020-01-01 00:00:00.000000007")
    spans = pd.to_timedelta([1, 50], unit="h")
    con.register("t", pd.DataFrame({"span": spans, "moment": moment, "month": pd.Period("2020-03")}))
    found = con.sql("SELECT month FROM t WHERE span > ? AND moment = ?", [pd.Timedelta(hours=25), moment])
    assert found.fetchall() == [("2020-03",)]
    assert con.sql("SELECT count(*)-? FROM t", [1]).fetchall() == [(1,)]
