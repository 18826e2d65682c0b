"""Checks a dataset's expectations and fetch.py without running them, and locates the errors that a plan finds."""

import re

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from local.plan.result import PlanError
from medallion_lake.errors import LakeError, describe_error
from runtime.checks import expectations
from runtime.sources.cdc.change_columns import to_change_rows
from runtime.spec import JobSpec, Run, TableSpec, source_spec
from runtime.transforms.parameters import Context
from runtime.transforms.user_code import locate_error

_LOCATION = re.compile(
    r"(?:Writing the result of )?((?:datasets|python)/[^:\n]+?\.(?:sql|py))(?::(\d+))?(?: failed)?: "
)
# No column and no row could make these errors go away.
_CERTAIN = re.compile(
    r"PARSE_|INVALID_SQL_SYNTAX|UNCLOSED_BRACKETED_COMMENT|TABLE_OR_VIEW_NOT_FOUND|UNRESOLVED_ROUTINE|"
    r"(Syntax|Indentation|Tab|Name|Import|ModuleNotFound)Error|Define a function|is not an input"
)


class ExpectationError(LakeError):
    def __init__(self, message: str, name: str) -> None:
        super().__init__(message)
        self.name = name


def is_certain(error: LakeError) -> bool:
    return bool(_CERTAIN.search(str(error)))


def may_need_rows(error: LakeError) -> bool:
    """Returns whether Python code raised the error itself, as it may do when it looks at the rows of an empty table."""
    location = _LOCATION.match(str(error))
    is_from_spark = re.search(r"\[[A-Z_.]+\]|AttributeError: 'DataFrame'", str(error))
    return bool(location and location[1].endswith(".py") and not is_from_spark)


def compile_checks(rows: DataFrame, spec: JobSpec, table: TableSpec, run: Run) -> None:
    """Raises a LakeError unless the expectations and the settings for changes fit the columns of `rows`."""
    for rule in table["expectations"]:
        try:
            if rule["condition"]:
                expectations.is_violated(rows, rule, Context.of(spec, run))
            else:
                expectations.count_violations(rows, rule, {}, F.lit(True))
        except LakeError as error:
            raise ExpectationError(str(error), rule["name"]) from None
    to_change_rows(rows, spec, run)


def compile_fetch_script(spec: JobSpec) -> None:
    if script := source_spec(spec)["fetch"]:
        try:
            compile(script["text"], script["file"], "exec")
        except SyntaxError as error:
            raise locate_error(script, error) from None


def to_plan_error(error: Exception) -> PlanError:
    """The CLI adds the line of an expectation, because only it reads config files."""
    message = describe_error(error)
    if isinstance(error, ExpectationError):
        return PlanError(message=message, file=None, line=None, expectation=error.name)
    location = _LOCATION.match(message)
    if not location:
        return PlanError(message=message, file=None, line=None)
    return PlanError(
        message=message[location.end() :], file=location[1], line=int(location[2]) if location[2] else None
    )
