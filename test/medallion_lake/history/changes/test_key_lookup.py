"""A batch that reads only some pages of the journal still finds every earlier change of its keys."""

import pyarrow.parquet as pq
import pytest

from medallion_lake import HistoryConfig, HistoryTable

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

# The text is long enough to be truncated in the page index, and every other key is not valid UTF-8.
ODD_TEXT = "concat(repeat('é', 40), if(id % 2 = 0, string(X'FF'), '\\''), id)"


@pytest.mark.parametrize("key", [ODD_TEXT, "int(id - 300)"], ids=["text", "integer"])
def test_a_late_change_ends_where_the_journal_has_a_later_change(spark, tmp_path, monkeypatch, key):
    monkeypatch.setattr("medallion_lake.history.changes.key_lookup.MIN_JOURNAL_ROWS", 0)
    monkeypatch.setattr("medallion_lake.tables.parts._MIN_ROWS_TO_SORT", 600)
    monkeypatch.setattr("medallion_lake.tables.parts._ROWS_PER_SORTED_PAGE", 10)
    table = HistoryTable(spark, tmp_path / "gold", HistoryConfig(business_key="k"))

    def changes(step, value, day):
        return spark.range(0, 600, step).selectExpr(f"{key} AS k", f"'{value}' AS v", f"date('2026-01-0{day}') AS at")

    table.apply_changes(changes(1, "later", 5), time="at")
    (part,) = (tmp_path / "gold/_journal").glob("600-*/*.parquet")
    assert pq.ParquetFile(part).metadata.row_group(0).column(0).has_column_index
    table.apply_changes(changes(3, "earlier", 2), time="at")

    versions = spark.read.format("delta").load(table.path).groupBy("v", "status").count()
    assert sorted(map(tuple, versions.collect())) == [("earlier", "historical", 200), ("later", "current", 600)]
