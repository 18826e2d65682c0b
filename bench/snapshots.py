"""Writes the daily snapshots: a key and 12 text columns, with 0.13% of the rows new, changed or removed each day."""

import sys
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

KEY = "code"
VALUES = [f"c{number}" for number in range(12)]
REAL_VALUES = Path(__file__).parents[2] / "shared/data/fda/directory-2015-12.tsv.gz"
_SHARE_PER_CHANGE_TYPE = 0.0013 / 3


def value_pool(spark: SparkSession) -> DataFrame:
    if REAL_VALUES.exists():
        real = spark.read.csv(str(REAL_VALUES), sep="\t", header=True, quote="")
        return (
            real.select(*real.columns[2:14])
            .toDF(*VALUES)
            .coalesce(1)
            .withColumn("pick", F.monotonically_increasing_id())
        )
    made_up = [F.md5((F.col("id") % 3 ** (n % 11 + 1)).cast("string")).alias(name) for n, name in enumerate(VALUES)]
    return spark.range(100_000).select(*made_up, F.col("id").alias("pick"))


def write_snapshots(spark: SparkSession, folder: Path, rows: int, days: int) -> None:
    pool = value_pool(spark).localCheckpoint()
    size = pool.count()

    def generate_rows(first: int, end: int) -> DataFrame:
        ids = spark.range(first, end).withColumn("pick", F.pmod(F.xxhash64("id"), F.lit(size)))
        key = F.lpad((F.col("id") * 2_654_435_761 % 10**11).cast("string"), 11, "0")
        return ids.join(F.broadcast(pool), "pick").select(key.alias(KEY), *VALUES)

    added = round(rows * _SHARE_PER_CHANGE_TYPE)
    snapshot = generate_rows(0, rows)
    for day in range(days):
        snapshot.write.mode("overwrite").option("compression", "zstd").parquet(str(folder / str(day)))
        random_fraction = F.pmod(F.xxhash64(KEY, F.lit(day)), F.lit(10**6)) / 10**6
        edited = F.when(
            random_fraction < 2 * _SHARE_PER_CHANGE_TYPE, F.concat_ws(" ", VALUES[-1], F.lit(day))
        ).otherwise(F.col(VALUES[-1]))
        kept = (
            spark.read.parquet(str(folder / str(day)))
            .filter(random_fraction >= _SHARE_PER_CHANGE_TYPE)
            .withColumn(VALUES[-1], edited)
        )
        snapshot = kept.union(generate_rows(rows + day * added, rows + (day + 1) * added).coalesce(1))


if __name__ == "__main__":
    write_snapshots(SparkSession.builder.getOrCreate(), Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
