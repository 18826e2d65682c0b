"""`lake query`: Athena's SQL on DuckDB. Nothing here imports Spark, so that it starts in under a second."""

import re

FAILURE = "lake: "
"""Starts the text of a cast that is meant to fail, which is the message for the user."""


class QueryError(Exception):
    """The message names the cause and the fix."""


def plain_message(error: Exception) -> str:
    """DuckDB ends by quoting its SQL, which the user never wrote."""
    if meant := re.search(f"string '{FAILURE}(.*)' to BOOL", str(error)):
        return meant[1]
    if missing := re.search(r"Function with name (\S+) does not exist", str(error)):
        return f"There is no function {missing[1]} on this machine. If Athena has it, run the query with --env."
    message = re.split(r'\n\n(LINE|Use "SET|Stack Trace)|\n +0: ', str(error))[0]
    return re.sub(r"^\w+( \w+){0,2} Error: ", "", message.strip())
