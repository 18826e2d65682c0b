"""Starts a new load log for a history whose load log is lost."""

from dataclasses import replace

from medallion_lake.history.changes.journal import JournalSummary
from medallion_lake.history.config import HistoryConfig
from medallion_lake.history.grain import DAY
from medallion_lake.history.schema import grain_of
from medallion_lake.history.write_edits import version_boundaries
from medallion_lake.tables.load_log import LoadLog
from medallion_lake.tables.load_log_entries import RECOVERY, Entry
from medallion_lake.tables.side_files import journal_parts
from medallion_lake.tables.writer import next_moment


def recover_entry(load_log: LoadLog, path: str, config: HistoryConfig, run_id: str, is_change_load: bool) -> Entry:
    """
    Returns one entry that summarizes all earlier loads.

    The entry is built from the copy of the newest entry, the journal and the table's rows.
    """
    assert load_log.table
    versions = load_log.table.toDF()
    copy = load_log.entry_from_copy()
    parts = journal_parts(versions.sparkSession, path, []).list_stored()
    dates = version_boundaries(versions, DAY.millis_sql("run_date") if grain_of(versions) == DAY else "NULL")
    if copy:
        entry = replace(copy.without_details(), source_file=None, as_of=None, restored_at=0)
        if copy.journal and copy.journal["parts"] and not parts:
            # The journal was deleted too, which is how a user asks to continue without it.
            entry = replace(entry, journal=JournalSummary(is_lost=True).to_dict())
        entry = replace(entry, dates=copy.dates if copy.journal else sorted({*dates, *copy.dates}))
    else:
        # The folder also holds obsolete parts, so the next load has to verify the parts against the table's rows.
        journal = JournalSummary(parts=parts, is_unverified=True).to_dict() if parts else None
        if is_change_load and not parts:
            journal = JournalSummary(is_lost=True).to_dict()
        columns = {name.lower() for name in versions.columns}
        renamed = {new.lower(): old.lower() for old, new in config.renames.new_names_for(versions.columns).items()}
        key = [config.renames.latest_name(name).lower() for name in config.business_key]
        key = [name if name in columns else renamed.get(name, name) for name in key]
        entry = Entry(max(dates, default=""), run_id, business_key=sorted(key), dates=dates, journal=journal)
    format_version = 3 if entry.journal and JournalSummary(**entry.journal).needs_format_3 else entry.format
    return replace(
        entry,
        operation=RECOVERY,
        run_id=run_id,
        version=load_log.version,
        loaded_at=next_moment(load_log),
        format=format_version,
    )
