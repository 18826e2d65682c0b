"""Works on several tables side by side. Spark runs the tasks of all threads on the same executors."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar
from weakref import WeakKeyDictionary

from pyspark.sql import SparkSession

from medallion_lake.session import activate_in_thread, copy_session

Item = TypeVar("Item")
Result = TypeVar("Result")
StartSpark = Callable[[], SparkSession]

# Spark never frees a session that has run a stream, so a continuous job must use the same copies in every round.
_idle_sessions: WeakKeyDictionary[SparkSession, list[SparkSession]] = WeakKeyDictionary()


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
    borrowed: list[tuple[SparkSession, SparkSession]] = []

    def start_own_session() -> SparkSession:
        if not hasattr(own, "session"):
            with starting:
                spark = start_spark()
                idle = _idle_sessions.setdefault(spark, [])
                own.session = idle.pop() if idle else copy_session(spark)
                borrowed.append((spark, own.session))
            activate_in_thread(own.session)
        session: SparkSession = own.session
        return session

    try:
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(lambda item: function(item, start_own_session), items))
    finally:
        for spark, session in borrowed:
            _idle_sessions[spark].append(session)
