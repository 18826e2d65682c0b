import sys

from pyspark.sql import SparkSession

from medallion_lake import HistoryConfig, HistoryTable

spark, path = SparkSession.builder.getOrCreate(), sys.argv[1]
table = HistoryTable(spark, path, HistoryConfig(business_key="item"))

tea = spark.createDataFrame([("tea", 10)], "item string, price int")
table.load_snapshots({"2026-01-01": tea, "2026-01-05": tea})

changes = spark.createDataFrame([("tea", 12, "2026-01-09")], "item string, price int, changed_at string")
table.apply_changes(changes, time="changed_at")

for row in spark.read.format("delta").load(path).sort("active_from").collect():
    print(row.item, row.price, row.active_from, row.active_to)
print(table.kind.value)
