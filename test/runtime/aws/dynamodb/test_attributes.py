from pyspark.sql import types as T

from medallion_lake.history.column_flags import ColumnFlags
from runtime.aws.dynamodb.attributes import map_attributes


def test_a_column_that_was_named_like_an_audit_column_gets_a_separate_attribute():
    names = ["id", "source_status", "status"]
    schema = T.StructType([T.StructField(name, T.StringType()) for name in names])
    marks = ColumnFlags({"source_status": "status"})
    first_sync = map_attributes(schema, marks, {})
    assert [attribute.name for attribute in first_sync.values()] == names
    assert map_attributes(schema, marks, {"attributes": first_sync}) == first_sync
