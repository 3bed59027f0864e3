import pytest

import relgo

GRAPH = "CREATE PROPERTY GRAPH g EDGE TABLES (knows SOURCE KEY (a) DESTINATION KEY (b))"
EDGES = "FROM GRAPH_TABLE (g MATCH (x)->(y) COLUMNS (x.id AS x, y.id AS y)) ORDER BY x, y"
ENDLESS = "SELECT count(*) FROM range(1000000000000) WHERE value % 7 = 9"


@pytest.fixture
def con():
    with relgo.connect() as connection:
        yield connection
