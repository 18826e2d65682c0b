from pyspark.sql import types as T

from medallion_lake.history.column_flags import Marks
from runtime.aws.dynamodb.attributes import attributes_of


def test_a_column_that_was_named_like_an_audit_column_has_an_attribute_of_its_own():
    names = ["id", "source_status", "status"]
    schema = T.StructType([T.StructField(name, T.StringType()) for name in names])
    marks = Marks({"source_status": "status"})
    first_sync = attributes_of(schema, marks, {})
    assert [attribute.name for attribute in first_sync.values()] == names
    assert attributes_of(schema, marks, {"attributes": first_sync}) == first_sync
