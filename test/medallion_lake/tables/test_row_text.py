"""Stored hashes are made from these texts. A change here would give every row of every history a new version."""

import pytest

from medallion_lake.session import with_settings
from medallion_lake.tables.row_text import row_text

PINNED = {
    "'né'": "v,3,né",
    "''": "v,0,",
    "CAST(NULL AS string)": "",
    "-12": "v,3,-12",
    "-12L": "v,3,-12",
    "true": "v,4,true",
    "CAST(1.50 AS decimal(10,2))": "v,3,1.5",
    "CAST(0 AS decimal(38,20))": "v,1,0",
    "CAST('123456789012345678.00000000000000000001' AS decimal(38,20))": "v,39,123456789012345678.00000000000000000001",
    "1.5D": "v,7,0x1.8p0",
    "1.5F": "v,7,0x1.8p0",
    "-0.0D": "v,7,0x0.0p0",
    "double('NaN')": "v,3,NaN",
    "CAST(NULL AS double)": "",
    "DATE '0001-02-03'": "v,10,0001-02-03",
    "TIMESTAMP '2026-01-01 00:00:00.000001Z'": "v,16,1767225600000001",
    "TIMESTAMP_NTZ '2026-03-08 02:30:00.000001'": "v,26,2026-03-08 02:30:00.000001",
    "X'00FF'": "v,4,00FF",
    "array('a', NULL, '')": "v,8,1,a,-,0,",
    "CAST(array() AS array<int>)": "v,0,",
    "CAST(NULL AS array<int>)": "",
    "array(array(1), array(2, 3))": "v,15,3,1,1,7,1,2,1,3",
    "map('b', NULL, 'a', 1)": "v,13,1,a,1,1,1,b,-",
    "named_struct('y', 'b', 'X', 'a', 'z', CAST(NULL AS int))": "v,11,x,1,a,y,1,b",
    "named_struct('x', CAST(NULL AS int))": "v,0,",
}


@pytest.mark.parametrize(
    "settings",
    [{}, {"spark.sql.session.timeZone": "America/New_York", "spark.sql.ansi.enabled": "true"}],
    ids=["defaults", "other settings"],
)
def test_the_text_of_each_type_is_pinned(spark, settings):
    with with_settings(spark, settings):
        values = spark.sql("SELECT " + ", ".join(f"named_struct('v', {sql}) AS c{n}" for n, sql in enumerate(PINNED)))
        # Stored first, so that the texts come from generated code, as a real load's do.
        values = values.localCheckpoint()
        texts = values.selectExpr(*[row_text(field.dataType, field.name) for field in values.schema])
        assert dict(zip(PINNED, texts.first(), strict=True)) == PINNED


def test_no_two_rows_share_a_text(spark):
    cells = [None, "", ",", "a", "b", "1", "a,b", "b,1,a", "a,b,1,a", "-", "0,"]
    rows = spark.createDataFrame([(a, b) for a in cells for b in cells], "a string, b string")
    assert len({row[0] for row in rows.selectExpr(row_text(rows.schema)).collect()}) == len(cells) ** 2
