"""Files that are read apart give what reading them in turn gives. test_executors.py has a cluster."""

import datetime as dt
import gzip
import io
import json
import pickle
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from medallion_lake.errors import LakeError, hiding_values
from medallion_lake.filesystem import Folder
from medallion_lake.session import with_settings
from publisher import zipped
from runtime.files.formats import text
from runtime.files.formats.avro_file import as_parquet
from runtime.files.staging import executors
from runtime.files.staging.merge_splits import merged
from runtime.files.staging.splits import Piece, Stager
from runtime.files.staging.stage_files import Staging
from runtime.files.storage import store
from runtime.files.table_columns import TableColumns
from runtime.files.unpack import list_members
from runtime.spec import Run
from source_files import column, settings

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

ROWS = "".join(f"{n},item {n},1.5\n" for n in range(1500))
CSV = f"id,name,price\n{ROWS}"
COLUMNS = [column("id", "long"), column("name"), column("price", "double")]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    for name, size in {"LEAST_BYTES": 4000, "MOST_BYTES": 8000, "_OPENING_BYTES": 0}.items():
        monkeypatch.setattr(executors, name, size)


def members_of(folder, files, **given):
    contents = {name: each if isinstance(each, bytes) else each.encode() for name, each in files.items()}
    return list_members({name: store(f"{folder}/{name}", [each]) for name, each in contents.items()}, settings(**given))


def lines(objects):
    return "".join(json.dumps(each) + "\n" for each in objects)


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, row_group_size=300)
    return file.getvalue()


@pytest.fixture
def both_ways(spark, tmp_path_factory, monkeypatch):
    """The rows or the error, the warnings, and the files that the driver had to read in spite of the executors."""

    def once(files, columns, given):
        folder, said = tmp_path_factory.mktemp("raw"), []
        run = Run("", "run", dt.date(2026, 1, 1), progress=said.append)
        members = [
            as_parquet(spark, each, Folder(spark, f"{folder}/avro")) if each.name.endswith("avro") else each
            for each in members_of(folder, files, **given)
        ]
        try:
            rows = Staging(spark, run, settings(**given), Folder(spark, f"{folder}/staged")).rows(members, columns)
            outcome = rows.columns, sorted(rows.collect(), key=lambda row: row["__origin"][:2])
        except LakeError as error:
            outcome = str(error)
        return outcome, run.warnings, [each.name for each in members if f"reading {each.name}" in said]

    def both_ways(files, columns=(), **given):
        apart = once(files, [*columns], given)
        with monkeypatch.context() as patch:
            patch.setattr(executors, "LEAST_BYTES", 1 << 40)
            assert apart[:2] == once(files, [*columns], given)[:2]
        return apart

    return both_ways


def test_every_format_and_packing_is_read_by_the_executors(spark, both_ways, tmp_path):
    items = spark.range(0, 1500, 1, 1).selectExpr("id", "md5(string(id)) AS name", "1.5D AS price")
    items.write.format("avro").save(str(tmp_path / "avro"))
    files = {
        "a.csv": f"Stock list\n\n{CSV}7,ragged\n1,Café crème,2.5\n{ROWS}\nSource: a made-up office of statistics,,\n",
        "b.jsonl": lines({"id": n, "name": "x", "price": 2} for n in range(700)) + "cut {\n",
        "c.parquet": parquet(id=range(1500), name=[f"item {n}" for n in range(1500)], price=["1,5"] * 1500),
        "d.csv.gz": gzip.compress(CSV.encode()),
        "e.zip": zipped({"inner.csv": CSV}),
        "f.avro": next((tmp_path / "avro").glob("*.avro")).read_bytes(),
    }
    files["a.csv"] = files["a.csv"].replace("\n", "\r\n").encode("cp1252")
    with with_settings(spark, {"spark.sql.files.maxPartitionBytes": "20000"}):
        (_, rows), warnings, by_driver = both_ways(files, COLUMNS)
    assert (len(rows), by_driver) == (3002 + 701 + 4 * 1500, [])
    assert [tuple(row["__origin"][:2]) for row in rows if row["__origin"].problem] == [
        ("a.csv", 1504),
        ("b.jsonl", 701),
    ]
    assert [row.id for row in rows if row["__origin"].file == "f.avro"] == list(range(1500))
    assert [phrase in each for phrase, each in zip(["cp1252", "title", "line 3,007"], warnings, strict=True)] == [
        True
    ] * 3


def test_a_cell_at_one_end_of_a_file_settles_a_doubt_at_the_other_and_a_warning_hides_it(both_ways):
    content = "id,day\n" + "1,01/02/2026\n" * 1500 + "2,02/25/2026\n"
    with hiding_values():
        (_, rows), warnings, by_driver = both_ways({"a.csv": f"Ann's days\n{content}"}, [column("day", "date")])
    assert (rows[0].day, by_driver, "Ann" in str(warnings)) == (dt.date(2026, 1, 2), [], False)
    assert 'a.csv: day was read with the month first, as in "***". Set its "format".' in warnings


def test_columns_come_in_the_order_of_the_files_and_keep_the_first_ones_types(both_ways):
    files = {
        "a.parquet": parquet(id=range(900)),
        "b.jsonl": lines([*[{"z": "1"}] * 1500, {"late": 1, "z": 2}]),
        "c.jsonl": lines([{"more": True, "id": "7"}] * 200),
    }
    (columns, rows), _, by_driver = both_ways(files)
    assert (columns[:4], rows[-1].id, by_driver) == (["id", "z", "late", "more"], 7, ["c.jsonl"])


@pytest.mark.parametrize(
    ("files", "given", "message"),
    [
        ({"a.csv": f"{CSV}1,é,2\n".encode() + b"1,\xff,2\n"}, {}, "a.csv is partly UTF-8, but line 1,503 is not"),
        ({"a.csv": f"{CSV}code,x,(in euros)\n"}, {}, "1 row at its end unlike the others, from line 1,502"),
        ({"a.csv": CSV, "b.csv": "id,name,other\n1,x,y"}, {}, 'b.csv has columns that the first file lacks: "other"'),
        (
            {f"{n}.gz": gzip.compress((CSV + ROWS * 5).encode()) for n in "abc"},
            {"max_unpacked_bytes": 400_000},
            "With c.gz, the",
        ),
    ],
    ids=["encoding", "footer", "columns", "limit"],
)
def test_a_fault_has_its_usual_words(both_ways, files, given, message):
    assert message in both_ways(files, **given)[0]


def test_arriving_files_are_read_apart_and_a_bad_one_leaves_no_row(project):
    project.add("bronze/a", incoming_files={"path": "landing/"})
    project.write("bronze/a", "landing/good.jsonl", lines({"id": n} for n in range(1500)))
    project.write("bronze/a", "landing/bad.csv", f"{CSV}code,x,(in euros)\n")
    said = []
    project.load("bronze/a", progress=said.append)
    assert project.rows("bronze/a", "id") == sorted(((n,) for n in range(1500)), key=repr)
    assert ("reading good.jsonl" in said, "price" in project.table("bronze/a").columns) == (False, False)
    assert project.rows("quarantine/bronze/a/a_quarantine", "source_file") == [("bad.csv",)]


class InTurn(executors.Executors):
    """For many cases, without a Spark job each."""

    def tasks_for(self, size):
        return self.context

    def map(self, work, items, sizes):
        return [pickle.loads(pickle.dumps(work(item))) for item in items]


def staged_in(parts, folder, content, columns=(), **given):
    """None if the file is left to the driver."""
    (member,), warnings = members_of(folder, {"a": content}, **given), []
    stager = Stager(settings(**given), TableColumns([*columns], [], warnings.append, []), f"{folder}/{parts}")
    ahead = executors.read_apart(InTurn(parts), stager, [member], str).get(0, [])
    staged = merged(ahead, member, stager.table) if parts > 1 else stager.stage(Piece(0, member))
    if not staged:
        return None
    rows = [row for name in staged.files for row in pq.read_table(f"{stager.folder}/{name}").to_pylist()]
    cells = [{key: cell for key, cell in row.items() if cell is not None} for row in rows]
    return cells, stager.table.columns, staged.rows, staged.last.kinds, list(dict.fromkeys(warnings))


@pytest.mark.parametrize("seed", range(12))
def test_a_cut_may_fall_anywhere_in_any_text(tmp_path, monkeypatch, seed):
    chance = random.Random(seed)
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", chance.choice([1500, 1 << 20]))
    pieces = ["a", "é", " ", '"', '""', ',"x\n1,y\n\nz"\n', ",", ",", "\n", "\r\n", "\r", "\ufeff", "k,v\n"]
    middle = "".join(chance.choices(pieces, k=3000)) + '\n1,"' + "2,long\n" * chance.choice([1, 900]) + '"\n'
    content = ("k,v\n" + "1,2\n" * 300 + middle + "3,4\n" * 300).encode(chance.choice(["utf-8", "utf-8-sig"]))
    given = {
        "delimiter": ",",
        "skip_lines": 0,
        "skip_last_rows": 0,
        "quoting": chance.choice([None, True, True, False]),
    }
    assert staged_in(chance.randint(2, 12), tmp_path, content, **given) == staged_in(1, tmp_path, content, **given)


@pytest.mark.parametrize(
    ("content", "columns", "given"),
    [
        (CSV + "\n" * 30_000 + "1,x,2\n", [], {"skip_last_rows": 3}),
        (CSV, [], {"skip_rows_after_header": 1000}),
        (CSV.encode("utf-16"), [], {}),
        (CSV.replace("\n", "\r"), [], {}),
        (lines([["a", "b"], *[[1, 2]] * 2000]), [], {"format": "jsonl"}),
        (json.dumps([{"a": 1}] * 2000, indent=1), [], {}),
        (lines([{"a": 1.5}, *[{"a": "1,234"}] * 2000]), [column("a", "double")], {}),
        (lines([*[{"a": 1}] * 1000, *[{"A": 2}] * 1000]), [column("a")], {}),
        (lines({f"key {n}": 1} for n in range(2001)), [column("key 1")], {}),
    ],
    ids=["footer", "head", "UTF-16", "CR", "arrays", "document", "numbers", "spellings", "keys"],
)
def test_a_file_whose_parts_depend_on_each_other_is_left_whole(tmp_path, content, columns, given):
    assert staged_in(2, tmp_path, content, columns, **given) is None


def test_a_small_source_starts_no_spark_job(tmp_path):
    stager = Stager(settings(), TableColumns([], [], str, []), str(tmp_path))
    assert executors.read_apart(None, stager, members_of(tmp_path, dict.fromkeys("ab", "k,v\n1,2")), str) == {}
