"""Reads fingerprints from the load logs of a job's own tables and of its inputs."""

from pyspark.sql import SparkSession

from medallion_lake.dates import date_as_of
from medallion_lake.history.kinds import HistoryKind, kind_after
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import Entry
from runtime.fingerprints.code import digest
from runtime.fingerprints.fingerprint import Fingerprint, InputState
from runtime.fingerprints.table_loads import TableLoads, is_partial
from runtime.spec import InputSpec, Run


def open_load_log(spark: SparkSession | None, run: Run, path: str) -> LoadLog:
    """Opens the load log of a table in the run's warehouse. Spark is started only if the table itself is read."""
    return LoadLog(spark, run.locate(path), run.start_spark)


def loads_of(load_log: LoadLog) -> TableLoads:
    return TableLoads(load_log.entries, load_log.dates) if load_log.last else TableLoads(list, [])


def find_shown_load(load_log: LoadLog, date: str) -> Entry | None:
    """
    Returns the snapshot load whose rows the table shows for the date. A plain table shows the same rows for any date.

    Returns None if that is not known, for example because someone has edited the table by hand since the load.
    """
    last = load_log.last
    if not last or is_partial(last):
        return None
    loads = loads_of(load_log)
    load = loads.as_of(date) if last.business_key else loads.on(last.run_date)
    if not load or is_partial(load) or load_log.delta_log.last_manual_change(after=load.version) is not None:
        return None
    return load


def read_input_state(load_log: LoadLog, loads: TableLoads, source: InputSpec, moment: str) -> InputState:
    """Returns what an input adds to its reader's fingerprint. A plain input must hold the snapshot of the moment."""
    last = load_log.last
    assert last
    dataset = source["dataset"]
    if last.business_key or is_partial(last):
        load = loads.newest or last
        sources = loads.sources_as_of(dataset, moment, all_versions=source["whole_history"])
        # A write for another date can still change the columns, or the audit values of the versions in effect.
        rows = digest(list(sources.values()) or moment, last.witness)
        if is_partial(last):
            # A change can take effect at any moment, whatever the date of its load.
            rows = digest(last.loaded_at, moment if kind_after(last) == HistoryKind.CHANGES else None)
        date = None if is_partial(last) else date_as_of(loads.dates, moment)
        source_dates = {dataset: date} if date else {}
        settings = Fingerprint.of(load).settings
        state = InputState(rows, settings, sources, source_dates, upstream_code={}, upstream_rows={})
    else:
        load = loads.on(last.run_date) or last
        state = Fingerprint.of(load).as_input(dataset, load.run_date)
    manual_change = load_log.delta_log.last_manual_change(after=load.version)
    return state if manual_change is None else state._replace(rows=digest(state.rows, manual_change))
