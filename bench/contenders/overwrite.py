"""Overwrites a table and keeps no history, which shows the cost of only storing the snapshot."""

from bench.contenders import Bench


def load(bench: Bench, date: str) -> None:
    bench.spark.table("default.snapshot").write.format("delta").mode("overwrite").save(str(bench.tables / "latest"))


def history(bench: Bench) -> None:
    return None
