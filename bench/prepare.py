"""Write a benchmark dataset as one folder of Parquet files, once.

Datasets: snb-xK, snap-NAME, net-NAME, net-kronK, air-routes, movies-xK, fin, chains.
"""

import argparse
import hashlib
import importlib
import os
import shutil
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

import synthetic

HERE = Path(__file__).resolve().parent
SOURCES = Path(os.environ.get("RELGO_BENCH_SOURCES", HERE / "sources"))
WORK = Path(tempfile.gettempdir()) / "benchwork"
# The families that another file than this one generates.
GENERATORS = {"movies": "movies.py", "fin": "synthetic.py", "chains": "synthetic.py"}

# Copy n of a row has id + n * 2^46. One pair of persons in four is chosen to cross: every
# link between the two (friendship, like, membership, post in a forum, reply) leads a fixed
# number of copies onward, and as many back in the other direction. So every vertex keeps
# its degrees, and friends go on liking and answering one another.
SNB_MACROS = """
CREATE MACRO dice(p, q, salt) AS
  ('0x' || left(md5(concat_ws(' ', least(p, q), greatest(p, q), salt)), 8))::BIGINT;
CREATE MACRO onward(p, q) AS
  CASE WHEN {copies} = 1 OR dice(p, q, 'whether') % 4 <> 0 THEN 0
       ELSE sign(q - p) * (1 + dice(p, q, 'how far') % greatest({copies} - 1, 1)) END;
CREATE MACRO here(id, n) AS id + (n::BIGINT << 46);
CREATE MACRO across(id, n, p, q) AS here(id, (n + {copies} + onward(p, q)) % {copies});
"""

# table: (columns, source)
SNB_STATIC = {
    "place": ("id, name, url, type, partOfPlaceId AS parent_id", "place"),
    "organisation": ("id, type, name, url, locationPlaceId AS place_id", "organisation"),
    "tag": ("id, name, url, typeTagClassId AS class_id", "tag"),
    "tagclass": ("id, name, url, subclassOfTagClassId AS parent_id", "tagclass"),
}

# table: (columns of copy n, source with the copied table as t)
SNB_COPIED = {
    "person": (
        """here(id, n) AS id, firstName AS first_name, lastName AS last_name, gender, birthday,
        creationDate AS created, locationIP AS ip, browserUsed AS browser,
        locationCityId AS city_id,
        (SELECT string_agg(email, ';' ORDER BY email)
         FROM person_email_emailaddress WHERE personId = t.id) AS emails,
        (SELECT string_agg(language, ';' ORDER BY language)
         FROM person_speaks_language WHERE personId = t.id) AS languages""",
        "person t",
    ),
    "forum": (
        """here(id, n) AS id, title, creationDate AS created,
        here(moderatorPersonId, n) AS moderator_id""",
        "forum t",
    ),
    "post": (
        """here(t.id, n) AS id, t.creationDate AS created, language, length,
        here(creatorPersonId, n) AS creator_id, locationCountryId AS country_id,
        across(f.id, n, creatorPersonId, moderatorPersonId) AS forum_id""",
        "post t JOIN forum f ON f.id = containerForumId",
    ),
    "comment": (
        """here(t.id, n) AS id, t.creationDate AS created, t.length,
        here(t.creatorPersonId, n) AS creator_id, t.locationCountryId AS country_id,
        across(p.id, n, t.creatorPersonId, p.creatorPersonId) AS parent_post_id,
        across(c.id, n, t.creatorPersonId, c.creatorPersonId) AS parent_comment_id""",
        """comment t LEFT JOIN post p ON p.id = t.parentPostId
        LEFT JOIN comment c ON c.id = t.parentCommentId""",
    ),
    "knows": (
        "here(a, n) AS src, across(b, n, a, b) AS dst, creationDate AS created",
        "both_ways t",
    ),
    "likes_post": (
        """here(personId, n) AS person_id,
        across(postId, n, personId, creatorPersonId) AS post_id, t.creationDate AS created""",
        "person_likes_post t JOIN post p ON p.id = postId",
    ),
    "likes_comment": (
        """here(personId, n) AS person_id,
        across(commentId, n, personId, creatorPersonId) AS comment_id,
        t.creationDate AS created""",
        "person_likes_comment t JOIN comment c ON c.id = commentId",
    ),
    "has_member": (
        """here(forumId, n) AS forum_id,
        across(personId, n, moderatorPersonId, personId) AS person_id, joinDate AS joined""",
        "forum_hasMember_person t JOIN forum f ON f.id = forumId",
    ),
    "post_tag": ("here(postId, n) AS post_id, tagId AS tag_id", "post_hasTag_tag t"),
    "comment_tag": ("here(commentId, n) AS comment_id, tagId AS tag_id", "comment_hasTag_tag t"),
    "forum_tag": ("here(forumId, n) AS forum_id, tagId AS tag_id", "forum_hasTag_tag t"),
    "has_interest": ("here(personId, n) AS person_id, tagId AS tag_id", "person_hasInterest_tag t"),
    "study_at": (
        "here(personId, n) AS person_id, organisationId AS org_id, classYear AS class_year",
        "person_studyAt_organisation t",
    ),
    "work_at": (
        "here(personId, n) AS person_id, organisationId AS org_id, workFrom AS work_from",
        "person_workAt_organisation t",
    ),
}


def family(name: str) -> str:
    """The first word of a dataset's name, which is also the name of its graph."""
    return name.split("-")[0]


def cache_folder(name: str, work: Path) -> Path:
    """Where things made from a dataset are kept. Emptied when the dataset is rewritten."""
    return work / "cache" / name


def present(source: Path) -> Path:
    """A folder of public data, once it is known to hold some."""
    if not any(source.glob("*.parquet")):
        raise SystemExit(f"no Parquet files in {source} (see RELGO_BENCH_SOURCES in README.md)")
    return source


def load(source: Path) -> duckdb.DuckDBPyConnection:
    db = duckdb.connect()
    for file in sorted(present(source).glob("*.parquet")):
        db.execute(f"CREATE TABLE {file.stem} AS FROM '{file}'")
    return db


def write(db: duckdb.DuckDBPyConnection, query: str, folder: Path, table: str) -> None:
    db.execute(f"COPY ({query}) TO '{folder / table}.parquet' (COMPRESSION zstd)")


def snb(folder: Path, copies: int) -> None:
    db = load(SOURCES / "snb-sf0.1")
    db.execute(SNB_MACROS.format(copies=copies))
    db.execute("""
        CREATE TABLE both_ways AS
        SELECT person1Id AS a, person2Id AS b, creationDate FROM person_knows_person
        UNION ALL SELECT person2Id, person1Id, creationDate FROM person_knows_person
        ORDER BY a, b""")
    for table, (columns, source) in SNB_STATIC.items():
        write(db, f"SELECT {columns} FROM {source}", folder, table)
    for table, (columns, source) in SNB_COPIED.items():
        query = f"SELECT {columns} FROM {source}, range({copies}) r(n) ORDER BY n, t.rowid"
        write(db, query, folder, table)


def snap(folder: Path, graph: str) -> None:
    db = load(SOURCES / "snap" / graph)
    write(db, "SELECT id FROM nodes ORDER BY id", folder, "person")
    links = """SELECT src, dst FROM edges WHERE src <> dst
        UNION SELECT dst, src FROM edges WHERE src <> dst ORDER BY src, dst"""
    write(db, links, folder, "link")


def kronecker(scale: int) -> duckdb.DuckDBPyConnection:
    """2^scale vertices and 16 edges for each, skewed with Graph500's probabilities."""
    random, count = np.random.default_rng(scale), 16 << scale
    src, dst = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for _ in range(scale):
        quadrant = np.searchsorted([0.57, 0.76, 0.95], random.random(count, np.float32))
        src, dst = src << 1 | quadrant >> 1, dst << 1 | quadrant & 1
    shuffled = random.permutation(1 << scale)
    db = duckdb.connect()
    db.register("edges", pa.table({"src": shuffled[src], "dst": shuffled[dst]}))
    db.execute("CREATE TABLE nodes AS SELECT src AS id FROM edges UNION SELECT dst FROM edges")
    return db


def net(folder: Path, db: duckdb.DuckDBPyConnection) -> None:
    """The tables of graphs/net.sql, from a database that has `nodes` and `edges`."""
    db.execute("CREATE TABLE arcs AS SELECT DISTINCT src, dst FROM edges WHERE src <> dst")
    write(db, "SELECT id FROM nodes ORDER BY id", folder, "node")
    weight = "(1 + (src * 31 + dst * 17) % 100)::DOUBLE AS weight"
    write(db, f"SELECT src, dst, {weight} FROM arcs ORDER BY src, dst", folder, "arc")
    write(db, "FROM arcs UNION SELECT dst, src FROM arcs ORDER BY src, dst", folder, "link")


def air(folder: Path) -> None:
    db = load(SOURCES / "air-routes")
    for table in ("airport", "route", "country", "continent"):
        write(db, f"FROM {table}", folder, table)


def generate(name: str, folder: Path) -> None:
    match name.split("-", 1):
        case ["snb", size] if size.startswith("x") and size[1:].isdigit():
            snb(folder, int(size[1:]))
        case ["movies", size] if size.startswith("x") and size[1:].isdigit():
            importlib.import_module("movies").generate(folder, int(size[1:]))
        case ["snap", graph]:
            snap(folder, graph)
        case ["net", graph] if graph.startswith("kron") and graph[4:].isdigit():
            net(folder, kronecker(int(graph[4:])))
        case ["net", graph]:
            net(folder, load(SOURCES / "snap" / graph))
        case ["air", "routes"]:
            air(folder)
        case ["fin"]:
            synthetic.bank(folder)
        case ["chains"]:
            synthetic.chains(folder, present(SOURCES / "air-routes"))
        case _:
            raise SystemExit(f"unknown dataset {name}")


def prepare(name: str, work: Path = WORK) -> Path:
    """Return the dataset's folder, writing it if it is missing or its generator has changed."""
    work = work.resolve()
    generator = HERE / GENERATORS.get(family(name), "prepare.py")
    version = hashlib.sha256(generator.read_bytes()).hexdigest()
    folder, cache = work / name, cache_folder(name, work)
    stamp = cache / "version"
    if folder.is_dir() and stamp.is_file() and stamp.read_text() == version:
        return folder
    work.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=work) as scratch:
        fresh = Path(scratch) / "data"
        fresh.mkdir()
        generate(name, fresh)
        shutil.rmtree(cache, ignore_errors=True)
        shutil.rmtree(folder, ignore_errors=True)
        fresh.rename(folder)
    cache.mkdir(parents=True)
    stamp.write_text(version)
    return folder


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset")
    parser.add_argument("--work", type=Path, default=WORK, help="default: %(default)s")
    args = parser.parse_args()
    print(prepare(args.dataset, args.work))
