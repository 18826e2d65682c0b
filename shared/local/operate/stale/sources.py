"""Works out what a dataset's sources show as of a moment, in the form of `Fingerprint.sources`."""

from collections.abc import Iterable
from functools import cache

from local.operate.plan_datasets import PlanDataset
from medallion_lake.dates import date_as_of
from medallion_lake.tables.load_log_entries import Entry
from runtime.fingerprints.code import digest
from runtime.fingerprints.fingerprint import Fingerprint, merge_hashes
from runtime.fingerprints.table_loads import TableLoads

Sources = dict[str, str]


def changed_keys(recorded: Sources, wanted: Sources) -> list[str]:
    """A key that only one side has is no change: the config has changed, or a load log no longer reaches that far."""
    return [key for key, value in recorded.items() if wanted.get(key, value) != value]


def has_same_files(recorded: Sources, wanted: Sources) -> bool:
    return not any(key.startswith("bronze/") for key in changed_keys(recorded, wanted))


def acceptance_hash(wanted: Sources, load: Entry | None) -> str:
    """`lake status --accept` stores this hash, so a date is accepted only until it or its sources change again."""
    return digest(wanted, load and load.loaded_at)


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
        has_older_files = not (load.fingerprint and has_same_files(Fingerprint.of(load).sources, wanted))
        for undone in plain.loads.undone:
            if load.run_date <= undone.run_date <= moment and undone.loaded_at > load.loaded_at and undone.fingerprint:
                sources = Fingerprint.of(undone).sources
                if not changed_keys(sources, wanted) or (has_older_files and has_same_files(sources, wanted)):
                    return load
        return None

    def _offered_dates(self, dataset: PlanDataset) -> dict[str, PlanDataset]:
        """
        Returns the dates on which a run should have loaded the dataset, each with a dataset upstream that has the date.
        Loads without a fingerprint are left out, because tables from earlier releases count as up to date.
        """
        offered: dict[str, PlanDataset] = {}
        for upstream in dict.fromkeys(dataset.inputs):
            if upstream.is_stream:
                continue
            loads = self.loads(upstream)
            offered |= {date: upstream for date in loads.dates if (load := loads.on(date)) and load.fingerprint}
            if upstream.is_plain:
                for date, origin in self.offered_dates(upstream).items():
                    if not self.kept_load(upstream, upstream.grain.read_time(date)):
                        offered[date] = origin
        return offered

    def lacks_a_source(self, dataset: PlanDataset, moment: str) -> PlanDataset | None:
        """Returns a source that has no snapshot yet at the moment. A join has no rows until every source has one."""
        for source in (*dataset.raw_sources, *dataset.live_sources):
            has_any_date = source.mode == "stream" or source.takes_changes
            dates = self.loads(source).dates
            if not (dates if has_any_date else date_as_of(dates, moment)):
                return source
        return None
