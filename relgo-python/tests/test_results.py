"""The forms of a result, and parameters."""

import datetime
import decimal
import itertools

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from conftest import GRAPH

import relgo

MARKUP = "</script><img src=x onerror=alert(1)>'\"; DROP TABLE t; --"


@pytest.mark.parametrize(
    "value",
    [None, True, -(2**63), 2**64 - 1, 1.5, MARKUP, "$1 ?", b"\0", decimal.Decimal("-0.010"), [1, None], [[1.5], []]]
    + [{"a": [1]}, datetime.date(1, 1, 1), datetime.time(1, 2, 3, 4), datetime.timedelta(days=-3, microseconds=1)]
    + [datetime.datetime(2024, 1, 31, tzinfo=zone) for zone in (None, datetime.timezone(datetime.timedelta(hours=2)))],
    ids=repr,
)
def test_a_value_comes_back_as_it_went_in(con, value):
    assert con.sql("SELECT $1 AS v", [value]).fetchall() == [(value,)]


def test_parameters_go_by_name_or_by_position(con):
    con.register("knows", pa.table({"a": [1, 2, 3], "b": [2, 3, 4]})).sql(GRAPH)
    near = "FROM GRAPH_TABLE (g MATCH (x WHERE x.id = {})-[]->?(y WHERE y.id > {}) COLUMNS (y.id)) ORDER BY 1"
    for marks, values in [(("?", "?"), (1, 0)), (("$2", "$1"), [0, np.int64(1)]), (("$x", "$y"), {"y": 0, "x": 1})]:
        assert con.sql(near.format(*marks), values).fetchall() == [(1,), (2,)]
    prepared = con.prepare("FROM GRAPH_TABLE (g MATCH (x WHERE x.id IN $ids)->(y) COLUMNS (y.id)) ORDER BY 1")
    for ids in ([1], np.array([2, 3]), [], {3}):
        assert prepared.execute({"ids": ids}).fetchall() == [(id + 1,) for id in ids]
    assert con.sql("SELECT a FROM knows WHERE a NOT IN ? AND '$x?' <> ?", [[1, 2], ""]).fetchall() == [(3,)]


@pytest.mark.parametrize(
    ("sql", "values", "words"),
    [
        ("SELECT $a", {}, r"no value .* \$a"),
        ("SELECT $a", {"a": 1, "b": 2}, r"no parameter \$b"),
        ("SELECT $a", [1], "dictionary"),
        ("SELECT $1", [1, 2], "1 parameters"),
        ("SELECT $1", "x", "not str"),
        ("SELECT $1, $a", [1], "all written"),
        ("SELECT $1", [object()], "object"),
        ("SELECT $1", [[1, "a"]], "one list"),
        ("SELECT\n  1 + )", None, r"2 \|   1 \+ \)\n +\| +\^"),
    ],
)
def test_an_error_names_its_cause(con, sql, values, words):
    with pytest.raises(relgo.Error, match=words):
        con.sql(sql, values)


def test_one_result_takes_every_form(con):
    result = con.sql(
        "SELECT nullif(value, 1) + 9007199254740993 AS id, 'n' || value AS name FROM range(30000) ORDER BY value"
    )
    assert next(iter(result)) == result.fetchall()[0] == (9007199254740993, "n0")
    assert result.to_arrow().schema.types == [pa.int64(), pa.string()]
    assert result.to_pandas()["id"][0] == result.to_polars()["id"][0] == 9007199254740993
    assert len(result.fetchmany(2)) + 1 + len(result.fetchall()) == pa.table(result).num_rows + 1
    assert result.fetchone() is None


def test_a_result_streams(con):
    result = con.sql("SELECT value FROM range(1000000000000)")
    assert "many rows" in repr(result)
    assert list(itertools.islice(result, 100000, 100001)) == [(100000,)]
    assert pa.RecordBatchReader.from_stream(result).read_next_batch()["value"][0].as_py() == 0
    failing = con.sql("SELECT 1 / (value - 500000) FROM range(1000000)")
    with pytest.raises(relgo.DataError, match="zero"):
        failing.fetchall()
    with pytest.raises(pa.ArrowException, match="zero"):
        pa.table(failing)


def test_a_change_happens_once_and_at_once(con):
    con.sql("CREATE TABLE t (n INT)")
    inserted = con.sql("INSERT INTO t VALUES (1)")
    assert con.sql("FROM t").fetchall() == list(inserted) == list(inserted) == con.sql("FROM t").fetchall()


def test_elements_and_paths_make_graphs_and_pictures(con, tmp_path):
    con.register("knows", pa.table({"a": ["x", "x", "y"], "b": ["y", "y", MARKUP], "w": [1, 2, None]})).sql(GRAPH)
    result = con.sql("FROM GRAPH_TABLE (g MATCH p = (a)->{2}(b) COLUMNS (p, b, pagerank(b) OVER (->) AS rank))")
    graph = result.to_networkx()
    assert sorted(data["id"] for _, data in graph.nodes(data=True)) == [MARKUP, "x", "y"]
    assert sorted(weight for *_, weight in graph.edges(data="w", default=0)) == [0, 1, 2]
    picture = result.draw(label="id", size="rank", color="id")
    assert repr(picture) == "<relgo.Picture of 3 vertices and 3 edges>"
    picture.save(tmp_path / "p.dot")
    assert "rank: 0." in (tmp_path / "p.dot").read_text()
    for shown in (picture, con.sql('SELECT $1 AS "<img>"', [MARKUP]), con.sql("EXPLAIN SELECT '<img>'")):
        assert "<img" not in shown._repr_html_()
    with pytest.raises(relgo.ProgrammingError, match="whole variables"):
        con.sql("SELECT 1").draw()


@pytest.mark.filterwarnings("ignore:pandas only supports")
def test_a_cursor_follows_pep_249(con):
    cursor = con.cursor().execute("CREATE TABLE t (id INT, name TEXT)")
    assert cursor.description is None
    assert cursor.executemany("INSERT INTO t VALUES (?, ?)", [(1, "a"), (2, "b")]).rowcount == 2
    cursor.execute("FROM t ORDER BY id")
    assert [column[:2] for column in cursor.description] == [("id", relgo.NUMBER), ("name", relgo.STRING)]
    assert (cursor.fetchmany(), cursor.fetchall(), cursor.fetchall()) == ([(1, "a")], [(2, "b")], [])
    assert pd.read_sql("SELECT name FROM t WHERE id = ?", con, params=[2])["name"].tolist() == ["b"]
    con.close()
    with pytest.raises(relgo.InterfaceError):
        cursor.execute("SELECT 1")


@pytest.mark.parametrize("is_kept", [False, True])
def test_parameters_take_the_types_that_a_statement_needs(is_kept, tmp_path):
    con = relgo.connect(tmp_path if is_kept else None)
    con.sql("CREATE TABLE t (a INT, b TEXT, c DOUBLE)")
    con.sql("INSERT INTO t VALUES (?, ?, ?), (3, 'x', ?)", [None, None, 2, 1.5])
    con.sql("INSERT INTO t (c, a) VALUES (?, ?)", ["2.5", 4])
    con.sql("UPDATE t SET a = a + ?, b = ? WHERE c = ?", [5, "z", 1.5])
    assert con.sql("FROM t ORDER BY c").fetchall() == [(8, "z", 1.5), (None, None, 2.0), (4, None, 2.5)]
    assert con.sql("FROM (VALUES (?), (?))", [1, 2.5]).fetchall() == [(1.0,), (2.5,)]
    con.sql("CREATE TABLE u AS SELECT b, ? AS given FROM t WHERE a = ?", ["it's", 8])
    assert con.sql("FROM u").fetchall() == [("z", "it's")]
    with pytest.raises(relgo.DataError):
        con.sql("INSERT INTO t (a) VALUES (?)", [2**40])
    with pytest.raises(relgo.ProgrammingError, match="takes no values"):
        con.sql("CREATE VIEW v AS SELECT ?", [1])
    con.sql("CREATE VIEW v AS SELECT 1")
