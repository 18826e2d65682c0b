"""Works on several tables side by side. Spark runs the tasks of all threads on the same executors."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pyspark.sql import SparkSession

from medallion_lake.session import session_for_thread

Item = TypeVar("Item")
Result = TypeVar("Result")
StartSpark = Callable[[], SparkSession]


def map_side_by_side(
    function: Callable[[Item, StartSpark], Result], items: Sequence[Item], start_spark: StartSpark, threads: int
) -> list[Result]:
    """
    Calls the function for each item, and returns the results in order. The function's second argument returns the
    thread's own session, so that the temporary settings of one write never apply to another.
    """
    if len(items) == 1 or threads == 1:
        return [function(item, start_spark) for item in items]
    starting = threading.Lock()
    own = threading.local()

    def start_own_session() -> SparkSession:
        if not hasattr(own, "session"):
            with starting:
                own.session = session_for_thread(start_spark())
        session: SparkSession = own.session
        return session

    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda item: function(item, start_own_session), items))
