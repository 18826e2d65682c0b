"""
Reads several MySQL or MariaDB tables in one snapshot.

Only PostgreSQL lets connections share a snapshot, and Spark opens a connection for each query. All tables are therefore
read by one statement, a UNION ALL in which each row has its table's number and its values in text and binary slots.
"""

from pyspark.sql import Column, SparkSession
from pyspark.sql import functions as F

from medallion_lake.errors import LakeError
from medallion_lake.filesystem import Folder, literal_pattern
from medallion_lake.session import with_settings
from runtime.sources.database.dialects import MYSQL
from runtime.sources.database.table_query import DUMP_SETTINGS, PlannedDumps, TableDump, TableQuery, jdbc_options
from runtime.threads import StartSpark, map_side_by_side

_END_MARKER = -1
_CHARACTER_SETS = {"string": "utf8mb4", "binary": "binary"}
# A union's column gets the widest type of its branches, so with these types no value can be cut short.
_WIDEST_TYPES = {"string": "char(20000000) CHARACTER SET utf8mb4", "binary": "binary(20000000)"}
# One task copies each table out of the union. Several would split it at points that move when another table grows, and
# an unchanged table would then get other files.
_ONE_TASK = {"spark.sql.files.maxPartitionBytes": str(1 << 50), "spark.sql.files.minPartitionNum": "1"}


def dump_mysql(spark: SparkSession, planned: PlannedDumps) -> None:
    scratch = Folder(spark, f"{planned[0][0].folder.path}-union")
    try:
        _dump_union(spark, planned, scratch.path)
        if spark.read.parquet(literal_pattern(scratch.path)).filter(F.col("table_number") == _END_MARKER).isEmpty():
            raise LakeError(
                "The database did not keep a session variable from one statement to the next, so the tables would look "
                "empty. If database.url is a proxy, connect to the server itself."
            )

        def dump_table(numbered: tuple[int, tuple[TableDump, TableQuery]], start_spark: StartSpark) -> None:
            number, (dump, query) = numbered
            session = start_spark()
            with dump.catching_errors(), with_settings(session, DUMP_SETTINGS | _ONE_TASK):
                rows = session.read.parquet(literal_pattern(scratch.path)).filter(F.col("table_number") == number)
                query.write(rows, _values_from_slots(query), dump.folder.path)

        threads = 2 * spark.sparkContext.defaultParallelism
        map_side_by_side(dump_table, list(enumerate(planned)), lambda: spark, threads)
    finally:
        scratch.delete()


def _assign_slots(query: TableQuery) -> list[tuple[str, int]]:
    """Returns the type and the number of each column's slot."""
    types = ["binary" if item.transfer_type == "binary" else "string" for item in query.selections.values()]
    return [(slot_type, types[:index].count(slot_type)) for index, slot_type in enumerate(types)]


def _slot_name(slot: tuple[str, int]) -> str:
    return f"{slot[0]}_{slot[1]}"


def _values_from_slots(query: TableQuery) -> list[Column]:
    types = (selection.transfer_type for selection in query.selections.values())
    return [
        F.col(_slot_name(slot)).cast(type_name) for slot, type_name in zip(_assign_slots(query), types, strict=True)
    ]


def _dump_union(spark: SparkSession, planned: PlannedDumps, path: str) -> None:
    database = planned[0][0].database
    slots = sorted({slot for _, query in planned for slot in _assign_slots(query)})
    branches = []
    for number, (_, query) in enumerate(planned):
        expressions = dict(zip(_assign_slots(query), query.expressions, strict=True))
        values = (
            f"CONVERT({expressions.get(slot, 'NULL')} USING {_CHARACTER_SETS[slot[0]]}) AS {_slot_name(slot)}"
            for slot in slots
        )
        # Spark also runs the statement to learn its columns. That connection lacks the variable, and gets no rows.
        branches.append(f"SELECT {number} AS table_number, {', '.join(values)} FROM {query.relation} WHERE @is_reading")
    nulls = ", ".join(f"CAST(NULL AS {_WIDEST_TYPES[slot[0]]}) AS {_slot_name(slot)}" for slot in slots)
    branches.append(f"SELECT {_END_MARKER} AS table_number, {nulls} FROM DUAL WHERE @is_reading")
    schema = ", ".join(["table_number int", *(f"{_slot_name(slot)} {slot[0]}" for slot in slots)])
    # Spark puts its own SELECT around a query, and the server would then copy the whole union to a temporary table.
    # Here Spark's SELECT is the union's last branch instead, so the server sends each row as soon as it has read it.
    options = jdbc_options(database, schema) | {
        "prepareQuery": "".join(f"{branch} UNION ALL " for branch in branches),
        "sessionInitStatement": f"{MYSQL.session_init_sql}; SET @is_reading = 1",
        "allowMultiQueries": "true",
    }
    no_rows = f"(SELECT 0 AS table_number, {nulls} FROM DUAL WHERE false) no_rows"
    with with_settings(spark, DUMP_SETTINGS):
        rows = spark.read.jdbc(database.url, no_rows, properties=options)
        rows.write.option("parquet.block.size", 16 << 20).parquet(path, mode="overwrite", compression="snappy")
