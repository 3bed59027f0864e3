"""Threads, signals, forks and limits."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa
import pytest
from conftest import ENDLESS, GRAPH

import relgo


def test_a_statement_can_be_stopped_in_three_ways():
    calls = []
    # The function shows that the statement is running, and that other Python code can too.
    con = relgo.connect(
        progress=lambda figures: (calls.append(figures), figures and threading.Thread(target=stop).start())
    )
    stop = con.interrupt
    with pytest.raises(relgo.Interrupted):
        con.sql(ENDLESS)
    assert calls[0][0] > 1 and calls[-1] is None
    with pytest.raises(relgo.Timeout):
        con.sql(ENDLESS, timeout=0.05)
    threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        con.sql(ENDLESS)
    con.interrupt()
    assert con.sql("SELECT 1").fetchall() == [(1,)]


def test_a_kept_plan_can_be_stopped(con):
    con.sql("CREATE TABLE knows AS SELECT x.value AS a, y.value AS b FROM range(30) x, range(30) y")
    con.sql(GRAPH)
    query = con.prepare("SELECT count(*) FROM GRAPH_TABLE (g MATCH ACYCLIC (x {id: $1})->+(y) COLUMNS (y.id))")
    assert query([-1]).fetchall() == query([-2]).fetchall() == [(0,)]
    with pytest.raises(relgo.Timeout):
        query([1], timeout=0.2)


def test_threads_share_a_connection(con):
    con.register("knows", pa.table({"a": range(100), "b": range(1, 101)})).sql(GRAPH)
    sql = "FROM GRAPH_TABLE (g MATCH ({id: $1})->(y) COLUMNS (y.id))"
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda id: con.sql(sql, [id]).fetchall(), range(100))) == [
            [(id + 1,)] for id in range(100)
        ]


def test_limits_hold():
    con = relgo.connect(memory_limit="2MB", threads=1)
    assert con.sql("SHOW datafusion.execution.target_partitions").fetchone()[1] == "1"
    with pytest.raises(relgo.OutOfMemory):
        con.sql("SELECT array_agg(value) FROM range(10000000)")
    for options in ({"memory_limit": "much"}, {"threads": 0}, {"timeout": -1}):
        with pytest.raises(relgo.ProgrammingError):
            relgo.connect(**options)


def test_a_panic_is_an_error(con):
    con.sql("CREATE TABLE t (a INT, b INT, c INT) AS VALUES (1, 2, 3)")
    # DataFusion 55 panics on this.
    with pytest.raises(relgo.InternalError):
        con.sql("SELECT a, count(b ORDER BY c) FROM t GROUP BY a")
    assert con.sql("SELECT a FROM t").fetchall() == [(1,)]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_needs_its_own_connection(con):
    unread = con.sql("SELECT value FROM range(10000000) WHERE value % 2 = 0")

    def child():
        for use in (lambda: con.sql("SELECT 1"), unread.fetchall):
            with pytest.raises(relgo.InterfaceError, match="fork"):
                use()
        con.close()
        assert relgo.connect().sql("SELECT count(DISTINCT value) FROM range(100000)").fetchall() == [(100000,)]

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join(120)
    process.kill()
    assert process.exitcode == 0
    assert unread.fetchone()[0] % 2 == 0


def test_the_package_has_the_shell(tmp_path):
    with relgo.connect(tmp_path) as con:
        con.sql("CREATE TABLE t AS SELECT 42 AS n")
    command = [sys.executable, "-m", "relgo", "--database", tmp_path, "--format", "csv", "-c", "FROM t", "-c", "FROM u"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "n\n42\n")


def test_a_result_that_is_half_read_loses_no_rows_in_silence(con):
    result = con.sql("FROM range(300000)")
    result.fetchone()
    con.interrupt()
    assert len(result.fetchall()) == 299999
    failing = relgo.connect(threads=1).sql("SELECT 1 / (value - 299999) FROM range(300000)")
    failing.fetchone()
    for _ in range(2):
        with pytest.raises(relgo.Error):
            failing.fetchall()
