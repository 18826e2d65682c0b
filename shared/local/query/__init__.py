"""
Implements `lake query`, which runs Athena SQL on DuckDB. It starts in under a second because it never imports Spark.
"""

import re

ERROR_PREFIX = "lake: "
"""Marks a string that is cast in order to raise an error. The rest of the string is the message for the user."""


class QueryError(Exception):
    """An error whose message tells the user the cause and the fix."""


def plain_message(error: Exception) -> str:
    """
    Returns the message without DuckDB's prefix or its quotation of the translated SQL, which the user never wrote.
    """
    if deliberate := re.search(f"string '{ERROR_PREFIX}(.*)' to BOOL", str(error)):
        return deliberate[1]
    if missing := re.search(r"Function with name (\S+) does not exist", str(error)):
        return f"There is no function {missing[1]} on this machine. If Athena has it, run the query with --env."
    message = re.split(r'\n\n(LINE|Use "SET|Stack Trace)|\n +0: ', str(error))[0]
    return re.sub(r"^\w+( \w+){0,2} Error: ", "", message.strip())
