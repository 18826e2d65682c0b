import pytest

from medallion_lake.errors import Skipped
from medallion_lake.tables.load_log import Entry
from medallion_lake.tables.plain import merge_table, overwrite_table

pytestmark = pytest.mark.usefixtures("interpreted")


def contents(spark, path):
    return sorted(map(tuple, spark.read.format("delta").load(path).collect()), key=repr)


def test_a_plain_gold_table_is_kept_equal_to_its_rows_by_merge(spark, tmp_path):
    path = str(tmp_path / "plain")

    def load(date, rows, schema="`a.b` string, text int, tags map<string,int>"):
        written = merge_table(spark, spark.createDataFrame(rows, schema), path, Entry(date, "run"), True)
        assert contents(spark, path) == sorted(rows, key=repr)
        assert written.rows == len(rows)
        return written

    same, twice, nulls = ("same", 1, {"x": 1}), ("twice", 1, None), (None, None, None)
    load("2026-01-01", [same, twice, twice, nulls, ("old", 1, None)])
    rows = [same, twice, nulls, nulls, ("old", 2, None)]
    assert load("2026-01-02", rows).version == 1
    changes = spark.read.format("delta").option("readChangeFeed", "true").option("startingVersion", 1).load(path)
    assert "same" not in {row[0] for row in changes.collect()}
    assert spark.sql(f"DESCRIBE HISTORY delta.`{path}`").first().operation == "MERGE"

    again = load("2026-01-03", rows)
    assert (again.version, again.data_changed) == (1, False)
    with pytest.raises(Skipped, match="never goes back in time"):
        load("2026-01-02", [same])
    load("2026-01-04", [])
    assert load("2026-01-05", [("other", 1.5, None)], "name string, share double, at timestamp_ntz").schema_changed


def test_an_overwritten_table_stays_on_reader_version_1(spark, tmp_path):
    path = str(tmp_path / "silver")
    rows = spark.sql("SELECT TIMESTAMP_NTZ '1850-01-01 10:00:00' AS at, array(TIMESTAMP_NTZ '2026-01-01') AS `a.b`")
    first = overwrite_table(spark, rows, path, Entry("2026-01-01", "run"))
    second = overwrite_table(spark, rows.limit(0), path, Entry("2026-01-02", "run"))
    assert [(result.rows, result.schema_changed) for result in (first, second)] == [(1, True), (0, False)]
    assert spark.sql(f"DESCRIBE DETAIL delta.`{path}`").first().minReaderVersion == 1
    assert spark.sql(f"SELECT string(at) FROM delta.`{path}` VERSION AS OF 0").first()[0] == "1850-01-01 10:00:00"
