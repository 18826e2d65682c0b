"""One MERGE closes the versions that changed or were removed, and an append adds the new ones."""

from delta import DeltaTable
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from bench.contenders import Bench
from bench.snapshots import KEY, VALUES


def load(bench: Bench, date: str) -> None:
    path = str(bench.tables / "history")
    digest = F.md5(F.concat_ws("|", *[F.coalesce(name, F.lit("")) for name in VALUES]))
    rows = bench.spark.table("default.snapshot").withColumns(
        {"digest": digest, "since": F.lit(date), "open": F.lit(True)}
    )
    if date != bench.first_date:
        table = DeltaTable.forPath(bench.spark, path)
        (
            table.alias("old")
            .merge(rows.alias("new"), f"old.{KEY} = new.{KEY} AND old.open")
            .whenMatchedUpdate("old.digest != new.digest", {"open": "false"})
            .whenNotMatchedBySourceUpdate("old.open", {"open": "false"})
            .execute()
        )
        rows = rows.join(table.toDF().filter("open"), KEY, "left_anti")
    rows.write.format("delta").mode("append").partitionBy("open").save(path)


def history(bench: Bench) -> DataFrame:
    return bench.spark.read.format("delta").load(str(bench.tables / "history"))
