"""A plain Python model of the expected history, and a wrapper for the real table that tests compare with it."""

import datetime as dt

from medallion_lake.temporal.temporal_versioning_delta import apply_temporal_versioning_delta

OPEN = "9999-12-31"


def jan(day):
    return f"2026-01-{day:02}"


def expected_history(snapshots):
    """Returns the (key, value, active_from, active_to) rows from loading {date: {key: value}} in date order."""
    rows, open_versions = [], {}
    for date in sorted(snapshots):
        day_before = str(dt.date.fromisoformat(date) - dt.timedelta(days=1))
        for key, (value, since) in list(open_versions.items()):
            if key not in snapshots[date] or snapshots[date][key] != value:
                rows.append((key, value, since, day_before))
                del open_versions[key]
        for key, value in snapshots[date].items():
            open_versions.setdefault(key, (value, date))
    return sorted(rows + [(key, value, since, OPEN) for key, (value, since) in open_versions.items()], key=repr)


def expected_counts(snapshots, date, snapshot):
    before = snapshots.get(max((loaded for loaded in snapshots if loaded <= date), default=None), {})
    changed = sum(before[key] != value for key, value in snapshot.items() if key in before)
    both = len(before.keys() & snapshot.keys())
    return {"new": len(snapshot) - both, "changed": changed, "expired": len(before) - both, "unchanged": both - changed}


class History:
    """A history table with the key `k` and the value `v`."""

    def __init__(self, spark, path):
        self.spark = spark
        self.path = path
        self.name = f"delta.`{str(path).replace('`', '``')}`"

    def apply(self, frame, date, key="k", columns=None, run_id="run", **options):
        return apply_temporal_versioning_delta(self.spark, frame, str(self.path), key, columns, date, run_id, **options)

    def frame(self, rows, schema="k string, v string"):
        return self.spark.createDataFrame(list(rows.items()) if isinstance(rows, dict) else rows, schema)

    def load(self, date, snapshot, **options):
        return self.apply(self.frame(snapshot), date, **options)

    def table(self):
        return self.spark.read.format("delta").load(str(self.path))

    def rows(self, *columns):
        dates = ["CAST(active_from AS string)", "CAST(active_to AS string)"]
        return sorted(map(tuple, self.table().selectExpr(*(columns or ["k", "v"]), *dates).collect()), key=repr)

    def files(self):
        return {str(path.relative_to(self.path)) for path in self.path.rglob("*") if path.is_file()}

    def sql(self, statement):
        return self.spark.sql(statement.format(table=self.name))

    def delete_commits_before_checkpoint(self):
        """Deletes the commits before the latest checkpoint, as Delta does after 30 days."""
        for number in range(2):
            self.sql(f"ALTER TABLE {{table}} SET TBLPROPERTIES ('delta.checkpointInterval' = '1', 'n' = '{number}')")
        log = self.path / "_delta_log"
        latest = max(path.name[:20] for path in log.glob("*.checkpoint.parquet"))
        for path in log.glob("0*"):
            if path.name[:20] < latest:
                path.unlink()
        self.spark._jvm.org.apache.spark.sql.delta.DeltaLog.clearCache()
