"""Tables that Python's deltalake wrote, and the reverse."""

import datetime
import decimal

import pyarrow as pa
import pytest
from conftest import EDGES, GRAPH
from deltalake import DeltaTable, write_deltalake

import relgo


def test_each_commit_is_seen(con, tmp_path):
    rows = pa.table({"a": [1, 2, 3], "b": [2, 3, 4], "day": ["a b", "50%/é", None]})
    write_deltalake(tmp_path, rows, partition_by=["day"])
    con.register("knows", DeltaTable(tmp_path)).sql(GRAPH)
    days = "FROM GRAPH_TABLE (g MATCH (x)-[e]->() COLUMNS (x.id, e.day)) ORDER BY 1"
    assert con.sql(days).fetchall() == [(1, "a b"), (2, "50%/é"), (3, None)]
    table = DeltaTable(tmp_path)
    table.delete("a = 1")
    table.update({"b": "b + 10"}, predicate="a = 2")
    assert con.sql(EDGES).fetchall() == [(2, 13), (3, 4)]
    table.create_checkpoint()
    write_deltalake(tmp_path, rows.slice(0, 1).append_column("new", [[1]]), mode="append", schema_mode="merge")
    assert con.sql(EDGES).fetchall() == [(1, 2), (2, 13), (3, 4)]

    old = DeltaTable(tmp_path, version=0)
    assert con.register("knows", old).sql(EDGES).fetchall() == [(1, 2), (2, 3), (3, 4)]
    old.load_as_version(1)
    assert con.sql(EDGES).fetchall() == [(2, 3), (3, 4)]


def test_other_columns_are_an_error(con, tmp_path):
    write_deltalake(tmp_path, pa.table({"a": [1], "b": [2]}))
    con.register("knows", tmp_path)
    write_deltalake(tmp_path, pa.table({"a": ["x"], "b": [2]}), mode="overwrite", schema_mode="overwrite")
    with pytest.raises(relgo.Error, match="columns"):
        con.sql("FROM knows")


def test_deltalake_reads_and_writes_the_tables_of_a_database(tmp_path):
    day, time = datetime.date(2024, 1, 31), datetime.datetime(2024, 1, 31, 1, 2, 3, 4)
    values = ["x", decimal.Decimal("1.50"), day, time, [1, 2], {"f": 1.5}, b"z"]
    with relgo.connect(tmp_path) as con:
        con.sql(
            """CREATE TABLE t (id INT, s TEXT, m DECIMAL(9, 2), d DATE, t TIMESTAMP,
                               l INT[], r STRUCT<f DOUBLE>, z BYTEA)"""
        )
        con.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?, ?, ?)", [[id, *values] for id in range(40)])
        con.sql("DELETE FROM t WHERE id > 1")
        con.sql("UPDATE t SET id = 7 WHERE id = 1")
        theirs = DeltaTable(tmp_path / "tables/t").to_pyarrow_table().sort_by("id")
        assert [tuple(row.values()) for row in theirs.to_pylist()] == [(0, *values), (7, *values)]
        write_deltalake(tmp_path / "tables/t", theirs, mode="append")
        assert con.sql("SELECT * FROM t WHERE id = 7").fetchall() == [(7, *values)] * 2
