"""Finds the problems that do not fail a load, but that nobody would notice in a scheduled run."""

import datetime as dt

from pyspark.sql import SparkSession

from medallion_lake.dates import date_after, date_as_of
from medallion_lake.errors import format_count
from medallion_lake.history.grain import GRAINS
from runtime.fingerprints.fingerprint import Fingerprint, changed_keys, merge_hashes
from runtime.fingerprints.stored import loads_of, open_load_log
from runtime.fingerprints.table_loads import TableLoads, is_partial
from runtime.result import ResultFields
from runtime.spec import InputSpec, JobSpec, Run


def check_unchanged_source(spark: SparkSession | None, spec: JobSpec, run: Run) -> ResultFields:
    """Call this after a bronze load. It warns if the source has had the same content beyond max_unchanged_days."""
    max_days = spec["source"] and spec["source"].get("max_unchanged_days")
    fields = check_unchanged_tables(spark, [spec], run, max_days) if max_days else ResultFields()
    if "alert" in fields:
        run.warnings.append(fields["alert"])
    return fields


def check_unchanged_tables(spark: SparkSession | None, specs: list[JobSpec], run: Run, max_days: int) -> ResultFields:
    """Returns an alert if none of the datasets has had new content for more than `max_days`."""
    since = max(_unchanged_since(spark, spec, run) for spec in specs)
    days = (run.run_date - dt.date.fromisoformat(since)).days
    if days <= max_days:
        return {}
    alert = (
        f"The source has had the same content since {since}, for {format_count(days, 'day')}, which is more than "
        f"max_unchanged_days ({max_days}). Check whether its publisher has stopped updating it, or has moved it."
    )
    return {"alert": alert, "unchanged_since": since}


def _unchanged_since(spark: SparkSession | None, spec: JobSpec, run: Run) -> str:
    """Returns the first day of the content that this run has loaded. A late load counts as new content."""
    loads = loads_of(open_load_log(spark, run, spec["tables"][0]["path"]))
    since = loads.dates[-1] if loads.dates else ""
    latest = loads.on(since) if since[:10] == run.run_date.isoformat() and since <= run.read_as_of else None
    if not latest:
        return run.run_date.isoformat()
    for date in reversed(loads.dates):
        load = loads.on(date)
        if not load or Fingerprint.of(load).content_without_names != Fingerprint.of(latest).content_without_names:
            break
        since = date
    return since[:10]


def check_neighbouring_dates(spark: SparkSession | None, spec: JobSpec, run: Run) -> ResultFields:
    """
    Returns an alert if the table missed a date just before this load's, or if this load has made the next date stale.
    This is for the runs on AWS that the CLI does not repair. A job may read only its own inputs, so it notices less
    than `lake status` does.
    """
    if any(source["gained"] for source in spec["inputs"]):
        return {}
    own = loads_of(open_load_log(spark, run, spec["tables"][0]["path"]))
    inputs = [(source, loads_of(open_load_log(spark, run, source["path"]))) for source in spec["inputs"]]
    if spec.get("keeps_dates") and (missed := _missed_dates(spec, run, own, inputs)):
        problem = f"It missed {format_count(len(missed), 'date')} before this one, from {missed[0]} on."
    elif stale_date := _stale_next_date(spec, run, own, inputs):
        problem = f"This load of a past date has made its later dates stale, from {stale_date} on."
    else:
        return {}
    return {"alert": f"{problem} Repair it with: lake run {spec['id']} --env {spec['env']}"}


def _missed_dates(spec: JobSpec, run: Run, own: TableLoads, inputs: list[tuple[InputSpec, TableLoads]]) -> list[str]:
    previous = date_as_of([date for date in own.dates if date != run.load_date], run.load_date)
    if not previous:
        return []
    missed = set()
    for source, loads in inputs:
        for date in (date for date in loads.dates if previous < date < run.load_date):
            load = loads.on(date)
            is_stream = bool(load and load.position is not None and not source["history"])
            # A date at day grain is read by any load within that day.
            is_read = bool(load and Fingerprint.of(load).grain == "day" and date == run.load_date[:10])
            if load and load.fingerprint and not (is_stream or is_read):
                missed.add(GRAINS[spec["grain"]].truncate(date))
    missed -= {previous, run.load_date}
    return sorted(missed - {load.run_date for load in own.undone}) if missed else []


def _stale_next_date(
    spec: JobSpec, run: Run, own: TableLoads, inputs: list[tuple[InputSpec, TableLoads]]
) -> str | None:
    date = date_after(own.dates, run.load_date)
    if date and not spec.get("keeps_dates"):
        date = own.dates[-1]
    if not (date and (load := own.on(date))):
        return None
    moment = GRAINS[spec["grain"]].read_time(date)
    shown = merge_hashes(_sources_as_of(source, loads, moment) for source, loads in inputs)
    has_changed = bool(changed_keys(Fingerprint.of(load).sources, shown))
    # An upsert cannot load a past date by itself, so that date's file is still missing.
    is_upsert = spec["write"]["mode"] == "stream"
    return date if has_changed or is_upsert else None


def _sources_as_of(source: InputSpec, loads: TableLoads, moment: str) -> dict[str, str]:
    load = loads.as_of(moment)
    if load and not (source["history"] or is_partial(load)):
        return Fingerprint.of(load).as_input(source["dataset"], load.run_date).sources
    return loads.sources_as_of(source["dataset"], moment, all_versions=source["whole_history"])
