"""Defines the errors that users see, and turns other exceptions into short messages."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from py4j.protocol import Py4JJavaError
from pyspark.errors import AnalysisException
from pyspark.errors.exceptions.captured import CapturedException

MASK = "***"

# The messages of these errors describe code, and never contain a value from the data.
_CODE_ERRORS = (AnalysisException, SyntaxError, NameError, AttributeError, ImportError, TypeError)
# Spark recomputes the data of a lost worker, except for a local checkpoint or a shuffle that is lost repeatedly.
_LOST_WORKERS = re.compile(
    r"SparkException: (\[\w+\] )?Checkpoint block rdd_|org\.apache\.spark\.shuffle\.\w*FetchFailedException"
)
_is_redacting = False


class LakeError(Exception):
    """An error that the user can fix. The message names the cause and the fix."""

    def __init__(self, *args: object, is_absent: bool = False, is_out_of_order: bool = False) -> None:
        super().__init__(*args)
        self.is_absent = is_absent
        """Whether the only problem is that the publisher has no such file."""
        self.is_out_of_order = is_out_of_order
        """Whether the only problem is that a table or one of its inputs holds another date than the load's."""


class Skipped(LakeError):
    """The dataset has nothing to do in this run."""


class Unavailable(LakeError):
    """The publisher did not serve its file, but may serve it later in the day."""


class MissingSecret(LakeError):
    """The secret was never stored, or this job is not allowed to know about it."""


@contextmanager
def redacting_values() -> Iterator[None]:
    """
    Keeps data values out of error messages while a job handles PII. The flag is global, so that it applies to all
    threads. A process runs only one job at a time.
    """
    global _is_redacting
    _is_redacting = True
    try:
        yield
    finally:
        _is_redacting = False


def is_redacting_values() -> bool:
    return _is_redacting


def redact_source_text(text: str) -> str:
    """Returns the text for a message. Its column is unknown, so it is masked whenever values are being redacted."""
    return MASK if _is_redacting else text


def format_count(number: int, noun: str) -> str:
    """Returns text such as "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def stream_type_change_error(name: str, stored_type: str, new_type: str) -> LakeError:
    return LakeError(
        f'"{name}" is {stored_type} in the table, and a stream keeps its types unless the new type holds every value, '
        f"so the column cannot become {new_type}. Change the type back and cast the column in silver, or give the "
        "dataset a new name."
    )


def transient_cause(error: BaseException | None) -> str | None:
    """
    Returns "source" or "workers" if a retry of the same job may succeed, and otherwise None. Errors are often wrapped
    on their way up, so this function follows the chain of causes.
    """
    while error:
        if isinstance(error, Unavailable):
            return "source"
        if isinstance(error, Py4JJavaError | CapturedException) and _LOST_WORKERS.search(str(error)):
            return "workers"
        error = error.__cause__ or error.__context__
    return None


def describe_error(error: BaseException) -> str:
    """Returns the cause of an error, without the stack traces and query plans that Spark attaches."""
    if isinstance(error, LakeError):
        return str(error)
    error_class = type(error).__name__
    if isinstance(error, Py4JJavaError):
        cause = error.java_exception
        while cause.getCause() is not None:
            cause = cause.getCause()
        error_class = cause.getClass().getSimpleName()
        text = str(cause.getMessage() or cause.toString())
    elif isinstance(error, CapturedException):
        text = str(error.desc)
    else:
        text = f"{error_class}: {error}"
    if _is_redacting and not isinstance(error, _CODE_ERRORS):
        code = re.match(r"\[[A-Z_.]+\]", text)
        reason = "Its message may hold a value of pii_columns or exclude_columns, so it is left out."
        return f"{code[0] if code else error_class}. {reason}"
    if "Traceback (most recent call last)" in text:
        return text.strip().splitlines()[-1]
    return re.split(r";\n|\n\s*==|\n\s+at |\n\n", text.strip())[0].strip()[:1000]
