"""Reading files in splits gives the same result as reading them sequentially. test_executors.py uses a cluster."""

import datetime as dt
import gzip
import io
import json
import pickle
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from medallion_lake.errors import LakeError, redacting_values
from medallion_lake.filesystem import Folder
from medallion_lake.session import with_settings
from publisher import zipped
from runtime.files.formats import text
from runtime.files.formats.avro_file import avro_to_parquet
from runtime.files.staging import executors
from runtime.files.staging.merge_splits import merge_splits
from runtime.files.staging.splits import FileSplit, Stager
from runtime.files.staging.stage_files import Staging
from runtime.files.storage import write_file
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
    for name, size in {"MIN_TASK_BYTES": 4000, "MAX_TASK_BYTES": 8000, "_OPENING_BYTES": 0}.items():
        monkeypatch.setattr(executors, name, size)


def members_of(folder, files, **options):
    contents = {name: item if isinstance(item, bytes) else item.encode() for name, item in files.items()}
    return list_members(
        {name: write_file(f"{folder}/{name}", [item]) for name, item in contents.items()}, settings(**options)
    )


def lines(objects):
    return "".join(json.dumps(item) + "\n" for item in objects)


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, row_group_size=300)
    return file.getvalue()


@pytest.fixture
def both_ways(spark, tmp_path_factory, monkeypatch):
    """
    Stages files both in splits and sequentially, and checks that the results match.

    Returns the rows or the error, the warnings, and the files that the driver had to read itself.
    """

    def once(files, columns, options):
        folder, messages = tmp_path_factory.mktemp("raw"), []
        run = Run("", "run", dt.date(2026, 1, 1), progress=messages.append)
        members = [
            avro_to_parquet(spark, item, Folder(spark, f"{folder}/avro")) if item.name.endswith("avro") else item
            for item in members_of(folder, files, **options)
        ]
        try:
            rows = Staging(spark, run, settings(**options), Folder(spark, f"{folder}/staged")).rows(members, columns)
            outcome = rows.columns, sorted(rows.collect(), key=lambda row: row["__origin"][:2])
        except LakeError as error:
            outcome = str(error)
        return outcome, run.warnings, [item.name for item in members if f"reading {item.name}" in messages]

    def both_ways(files, columns=(), **options):
        in_splits = once(files, [*columns], options)
        with monkeypatch.context() as patch:
            patch.setattr(executors, "MIN_TASK_BYTES", 1 << 40)
            assert in_splits[:2] == once(files, [*columns], options)[:2]
        return in_splits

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
    assert [phrase in item for phrase, item in zip(["cp1252", "title", "line 3,007"], warnings, strict=True)] == [
        True
    ] * 3


def test_a_cell_at_one_end_of_a_file_resolves_an_ambiguity_at_the_other_and_is_masked_in_warnings(both_ways):
    content = "id,day\n" + "1,01/02/2026\n" * 1500 + "2,02/25/2026\n"
    with redacting_values():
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
    ("files", "options", "message"),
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
def test_an_error_has_the_same_message_as_in_a_sequential_read(both_ways, files, options, message):
    assert message in both_ways(files, **options)[0]


def test_incoming_files_are_read_in_splits_and_a_bad_one_leaves_no_row(project):
    project.add("bronze/a", incoming_files={"path": "landing/"})
    project.write("bronze/a", "landing/good.jsonl", lines({"id": n} for n in range(1500)))
    project.write("bronze/a", "landing/bad.csv", f"{CSV}code,x,(in euros)\n")
    messages = []
    project.load("bronze/a", progress=messages.append)
    assert project.rows("bronze/a", "id") == sorted(((n,) for n in range(1500)), key=repr)
    assert ("reading good.jsonl" in messages, "price" in project.table("bronze/a").columns) == (False, False)
    assert project.rows("quarantine/bronze/a/a_quarantine", "source_file") == [("bad.csv",)]


class InProcessExecutors(executors.Executors):
    """Runs the tasks in this process, so that the many test cases do not each need a Spark job."""

    def task_count(self, size):
        return self.context

    def map(self, work, items, sizes):
        return [pickle.loads(pickle.dumps(work(item))) for item in items]


def staged_in(parts, folder, content, columns=(), **options):
    """Stages the content in `parts` splits. Returns None if the file is left to the driver."""
    (member,), warnings = members_of(folder, {"a": content}, **options), []
    stager = Stager(settings(**options), TableColumns([*columns], [], warnings.append, []), f"{folder}/{parts}")
    splits = executors.stage_on_executors(InProcessExecutors(parts), stager, [member], str).get(0, [])
    staged = merge_splits(splits, member, stager.table) if parts > 1 else stager.stage(FileSplit(0, member))
    if not staged:
        return None
    rows = [row for name in staged.files for row in pq.read_table(f"{stager.folder}/{name}").to_pylist()]
    cells = [{key: cell for key, cell in row.items() if cell is not None} for row in rows]
    return cells, stager.table.columns, staged.rows, staged.last.kinds, list(dict.fromkeys(warnings))


@pytest.mark.parametrize("seed", range(12))
def test_a_split_may_start_anywhere_in_any_text(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", rng.choice([1500, 1 << 20]))
    pieces = ["a", "é", " ", '"', '""', ',"x\n1,y\n\nz"\n', ",", ",", "\n", "\r\n", "\r", "\ufeff", "k,v\n"]
    middle = "".join(rng.choices(pieces, k=3000)) + '\n1,"' + "2,long\n" * rng.choice([1, 900]) + '"\n'
    content = ("k,v\n" + "1,2\n" * 300 + middle + "3,4\n" * 300).encode(rng.choice(["utf-8", "utf-8-sig"]))
    options = {
        "delimiter": ",",
        "skip_lines": 0,
        "skip_last_rows": 0,
        "quoting": rng.choice([None, True, True, False]),
    }
    assert staged_in(rng.randint(2, 12), tmp_path, content, **options) == staged_in(1, tmp_path, content, **options)


@pytest.mark.parametrize(
    ("content", "columns", "options"),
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
def test_a_file_whose_parts_depend_on_each_other_is_not_split(tmp_path, content, columns, options):
    assert staged_in(2, tmp_path, content, columns, **options) is None


def test_a_small_source_starts_no_spark_job(tmp_path):
    stager = Stager(settings(), TableColumns([], [], str, []), str(tmp_path))
    assert executors.stage_on_executors(None, stager, members_of(tmp_path, dict.fromkeys("ab", "k,v\n1,2")), str) == {}
