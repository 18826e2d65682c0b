"""Works out what a dataset's sources show as of a moment, in the form of `Fingerprint.sources`."""

from collections.abc import Iterable
from functools import cache

from local.operate.plan_datasets import PlanDataset
from medallion_lake.dates import date_as_of
from medallion_lake.tables.load_log_entries import Entry
from runtime.fingerprints.fingerprint import Fingerprint, acceptance_hash, changed_keys, merge_hashes
from runtime.fingerprints.table_loads import TableLoads

Sources = dict[str, str]


def new_files_of(dataset: PlanDataset, undone: Entry) -> Sources:
    """Returns the bronze files that an undone load brought into the dataset. These are what the user rejected."""
    before = dataset.loads.before(undone)
    known = Fingerprint.of(before).sources if before else {}
    files = Fingerprint.of(undone).sources.items()
    return {key: value for key, value in files if key.startswith("bronze/") and known.get(key) != value}


def find_undone_load(dataset: PlanDataset, load: Entry, wanted: Sources, last_date: str) -> Entry | None:
    """
    Returns a load that ran after `load`, for a date from its date to `last_date`, and was undone, if computing the date
    from `wanted` would bring back that load or one of its files.
    """
    for undone in dataset.loads.undone:
        if undone.fingerprint and load.run_date <= undone.run_date <= last_date and undone.loaded_at > load.loaded_at:
            is_same = not changed_keys(Fingerprint.of(undone).sources, wanted)
            if is_same or new_files_of(dataset, undone).items() & wanted.items():
                return undone
    return None


class SourceView:
    """
    The sources as they will be once the planned dates are loaded. Ask about the datasets in run order, and call
    `plan_loads` for each dataset before asking about its readers.
    """

    def __init__(self) -> None:
        self._planned: dict[PlanDataset, TableLoads] = {}
        self.wanted = cache(self._wanted)
        self.offered_dates = cache(self._offered_dates)

    def loads(self, dataset: PlanDataset) -> TableLoads:
        return self._planned.get(dataset, dataset.loads)

    def plan_loads(self, dataset: PlanDataset, dates: Iterable[str]) -> None:
        """A fingerprint sees through plain tables, so their planned dates make no difference to a reader."""
        if not dataset.is_replayable:
            self._planned[dataset] = dataset.loads.with_planned_loads(dates)

    def _wanted(self, dataset: PlanDataset, moment: str) -> Sources:
        """Returns what a load of the dataset would record, if every table upstream were up to date."""
        parts = []
        for source, upstream in zip(dataset.spec["inputs"], dataset.inputs, strict=True):
            if upstream.is_plain and (kept := self.kept_load(upstream, moment)):
                parts.append(Fingerprint.of(kept).sources)
            elif upstream.is_plain:
                parts.append(self.wanted(upstream, moment))
            else:
                all_versions = source["whole_history"]
                parts.append(self.loads(upstream).sources_as_of(upstream.id, moment, all_versions=all_versions))
        return merge_hashes(parts)

    def kept_load(self, plain: PlanDataset, moment: str) -> Entry | None:
        """Returns the plain table's load as of the moment, if the user chose to keep it with a restore or an accept."""
        if not (plain.loads.undone or plain.accepted) or not (load := plain.loads.as_of(moment)):
            return None
        wanted = self.wanted(plain, moment)
        for date, hashes in plain.accepted.items():
            if load.run_date <= date <= moment and acceptance_hash(wanted, plain.loads.on(date)) in hashes:
                return load
        return load if find_undone_load(plain, load, wanted, last_date=moment) else None

    def _offered_dates(self, dataset: PlanDataset) -> dict[str, set[PlanDataset]]:
        """
        Returns the dates on which a run should have loaded the dataset, each with the datasets upstream that have it.
        Loads without a fingerprint are left out, because tables from earlier releases count as up to date.
        """
        offered: dict[str, set[PlanDataset]] = {}
        for upstream in dict.fromkeys(dataset.inputs):
            if upstream.is_stream:
                continue
            loads = self.loads(upstream)
            dates = {date: {upstream} for date in loads.dates if (load := loads.on(date)) and load.fingerprint}
            if upstream.is_plain:
                for date, origins in self.offered_dates(upstream).items():
                    if not self.kept_load(upstream, upstream.grain.read_time(date)):
                        dates[date] = origins
            for date, origins in dates.items():
                offered.setdefault(date, set()).update(origins)
        return offered

    def latest_source_date(self, dataset: PlanDataset, moment: str) -> str:
        """Returns the first date, at the dataset's grain, from which its sources show what they show at the moment."""
        sources = (*dataset.raw_sources, *dataset.live_sources)
        date = max((date_as_of(self.loads(source).dates, moment) or "" for source in sources), default="")
        return date and dataset.grain.truncate(date)

    def find_source_without_snapshot(self, dataset: PlanDataset, moment: str) -> PlanDataset | None:
        """A join has no rows until every source has a snapshot. Changes and streams count from their first load."""
        for source in (*dataset.raw_sources, *dataset.live_sources):
            dates = self.loads(source).dates
            if not (dates if source.mode == "stream" or source.takes_changes else date_as_of(dates, moment)):
                return source
        return None

    def find_forgotten_snapshots(self, dataset: PlanDataset, load: Entry, moment: str) -> dict[str, str]:
        """
        Returns the sources whose snapshot as of the moment is older than the one that the load read, each with the date
        that it read. This happens when a source's table was deleted or lost its load log.
        """
        forgotten = {}
        for name, date in Fingerprint.of(load).source_dates.items():
            if source := dataset.upstream.get(name):
                loads = self.loads(source)
                is_older = (date_as_of(loads.dates, moment) or "")[:10] < date[:10]
                if is_older and not any(undone.run_date == date for undone in loads.undone):
                    forgotten[name] = date
        return forgotten
