"""Expectations and limits on unreadable rows. One pass counts them all, before any table is written."""

from dataclasses import dataclass
from functools import reduce
from operator import or_

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from medallion_lake.errors import MASK, LakeError, count_of
from runtime.result import Outcome
from runtime.spec import JobSpec, Run, SourceSpec, TableSpec
from runtime.steps import expectations
from runtime.steps.parameters import Context
from runtime.steps.source import Candidate

_TYPE_KEYS = " or the column's type, precision, format, decimal_mark or null_values in column_schema"


@dataclass(frozen=True)
class Checked:
    rows: DataFrame
    rejected: DataFrame | None
    """With the quarantine table's columns."""
    read: int
    """Zero if nothing needed counting."""
    quarantined: int
    rescued: int
    expectations: list[Outcome]


def check(candidate: Candidate, spec: JobSpec, run: Run) -> Checked:
    rows, table, source, personal = candidate.rows, candidate.table, spec["source"], spec["masked_columns"]
    if not source and not table["expectations"]:
        return Checked(rows, None, 0, 0, 0, [])
    if not source:
        # Pinned, so that the rows written are the rows checked, even if a transform is not deterministic.
        rows = rows.localCheckpoint(eager=False)
        origin = "struct<file:string,line:long,problem:string,text:string>"
        rows = rows.withColumn("__origin", F.lit(None).cast(origin))
    unparsable = F.col("__origin.problem").isNotNull()
    rescued = F.col("_rescued_data").isNotNull() if source else F.lit(False)
    broken = {
        each["name"]: ~unparsable & expectations.violated(rows, each, Context.of(spec, run))
        for each in table["expectations"]
        if each["condition"]
    }
    dropped = [(each["name"], broken[each["name"]]) for each in table["expectations"] if each["on_violation"] == "drop"]
    rejected = reduce(or_, [violated for _, violated in dropped], unparsable)

    measures = [F.count_if(test) for test in (F.lit(True), unparsable, rescued, rejected)]
    measures += [expectations.violations(rows, each, broken, ~rejected) for each in table["expectations"]]
    counts = rows.agg(*measures).collect()[0]
    total, unparsable_rows, rescued_rows, rejected_rows, *violations = counts

    if source:
        _require_readable(candidate, source, personal, total, unparsable_rows, rescued_rows)
    outcomes = []
    for each, number in zip(table["expectations"], violations, strict=True):
        name, action = each["name"], each["on_violation"]
        outcomes.append(Outcome(name=name, on_violation=action, violations=number))
        if number and action == "fail":
            summary, text = (
                expectations.verdict(each, table["name"], number, total),
                expectations.masked_text(rows, personal),
            )
            shown, actions = expectations.repeats(rows.filter(~rejected), each, personal), '"warn"'
            if name in broken:
                shown, actions = expectations.examples(rows.filter(broken[name]), text), '"drop" or "warn"'
            raise LakeError(
                f"{summary}, so nothing was written.{shown}\n  Mend the rows, or set on_violation to {actions}."
            )

    reasons = [F.when(violated, f"broke {name}") for name, violated in dropped]
    quarantine = rows.filter(rejected if rejected_rows else F.lit(False)).select(
        F.concat_ws(", ", "__origin.problem", *reasons).alias("reason"),
        expectations.record_text(rows).alias("record"),
        F.coalesce("__origin.file", F.lit(candidate.source_file)).alias("source_file"),
        F.col("__origin.line").alias("line"),
        F.lit(run.run_id).alias("run_id"),
        F.lit(run.run_date.isoformat()).cast("date").alias("run_date"),
        *candidate.also_quarantined,
    )
    kept = rows.filter(~rejected) if rejected_rows else rows
    return Checked(kept.drop("__origin"), quarantine, total, rejected_rows, rescued_rows, outcomes)


def warnings_of(table: TableSpec, outcomes: list[Outcome], read: int) -> list[str]:
    pairs = zip(table["expectations"], outcomes, strict=False)
    return [expectations.warning(each, table["name"], it["violations"], read) for each, it in pairs if it["violations"]]


def _require_readable(
    candidate: Candidate, source: SourceSpec, personal: list[str], total: int, unparsable: int, rescued: int
) -> None:
    for limit, number, test, fix in (
        (source["max_unparsable_percent"], unparsable, "__origin.problem", ""),
        (
            source["max_unreadable_percent"],
            unparsable + rescued,
            "coalesce(__origin.problem, _rescued_data)",
            _TYPE_KEYS,
        ),
    ):
        if number * 100 > limit * total:
            cells = F.transform_values(
                F.from_json("_rescued_data", "map<string,string>"),
                lambda name, text: F.when(F.lower(name).isin(personal), MASK).otherwise(text),
            )
            fault = F.coalesce("__origin.problem", F.concat(F.lit("does not fit its type: "), F.to_json(cells)))
            raise LakeError(
                f"{number:,} of {count_of(total, 'row')} of {candidate.table['name']} cannot be read, so nothing was "
                f"written.{expectations.examples(candidate.rows.filter(f'{test} IS NOT NULL'), fault)}\n"
                f"  Mend the file{fix}, or allow more than {limit:g}% with max_unreadable_percent."
            )
