import sys

from pyspark.sql import SparkSession

from medallion_lake import apply_temporal_versioning_delta, get_records_as_of

spark, path = SparkSession.builder.getOrCreate(), sys.argv[1]
for date, price in [("2026-01-01", 10), ("2026-01-05", 10), ("2026-01-03", 12)]:  # The last snapshot is late.
    snapshot = spark.createDataFrame([("tea", price)], "item string, price int")
    print(apply_temporal_versioning_delta(spark, snapshot, path, "item", ["price"], date, run_id=f"load-{date}"))
for date in ("2026-01-02", "2026-01-04", "2026-01-06"):
    for row in get_records_as_of(spark, path, date).collect():
        print(f"On {date}, {row.item} cost {row.price} ({row.active_from} to {row.active_to})")
