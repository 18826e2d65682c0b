"""
Runs the jobs that the CLI sends, as JSON lines on standard input, in one Spark session.

Events go back on file descriptor 3, because Spark and users' code write to the standard streams.
"""

import json
import logging
import os
import queue
import signal
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from local.launch import prepare_spark
from local.plan.result import DatasetPlan
from local.warm.jvm_lease import JvmLease, acquire_jvm
from medallion_lake.errors import describe_error
from medallion_lake.filesystem import Folder
from medallion_lake.session import start_spark
from medallion_lake.tables.writer import hold_folder_lock
from runtime.result import CaseResult, JobResult
from runtime.spec import CaseSpec, JobSpec, Run, run_times


class _SparkFailedToStart(BaseException):
    """It is not an `Exception`, so that it ends the worker and not only the job that asked for Spark."""


def main(lock_folder: str) -> None:
    events = os.fdopen(3, "w", buffering=1)
    requests: queue.Queue[str] = queue.Queue()
    lease: JvmLease | None = None

    sending = threading.Lock()

    def send(**event: Any) -> None:
        with sending:
            events.write(json.dumps(event) + "\n")

    def listen() -> None:
        for line in sys.stdin:
            requests.put(line)
        # The CLI has exited. A warm JVM has its own process group, and any other JVM is in this one.
        with suppress(OSError):
            if lease:
                os.killpg(lease.pid, signal.SIGKILL)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=listen, daemon=True).start()
    # The jobs' modules load while the JVM starts.
    threading.Thread(target=import_module, args=["runtime.actions.run"], daemon=True).start()
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("runtime").setLevel(logging.INFO)
    prepare_spark()
    warm = json.loads(requests.get())["warm"]
    session: SparkSession | None = None

    def spark() -> SparkSession:
        """Starts Spark on first use, so that a run whose tables are all reused starts no JVM."""
        nonlocal lease, session
        if not session:
            send(progress="starting Spark")
            try:
                lease = acquire_jvm(**warm) if warm else None
                if lease:
                    send(jvm={"pid": lease.pid, "is_new": lease.is_new})
                session = lease.start_spark() if lease else start_spark()
            except Exception as error:
                raise _SparkFailedToStart(describe_error(error)) from error
        return session

    def spark_for_files(location: str) -> SparkSession | None:
        return None if Path(location).is_absolute() else spark()

    def require_live_jvm() -> None:
        """Raises if the JVM has died, so that the CLI starts a new one for the next job."""
        if session:
            session.conf.get("spark.app.id")

    try:
        run_case = None
        evaluate_plan = None
        lock = ExitStack()
        has_lock = False
        while True:
            request = json.loads(requests.get())
            if "leave" in request and lease and session:
                idle, lease = lease, None
                idle.release(session)
                send(returned=True)
            if "remove" in request:
                for path in request["remove"]:
                    Folder(spark_for_files(path), path).delete()
                send(result={})
                continue
            if not request.keys() & {"spec", "case", "database", "plan"}:
                # Between two rounds of --follow, other commands may use the warehouse.
                lock.close()
                has_lock = False
                continue
            if not has_lock:
                waiting = partial(send, progress="waiting for another run on this warehouse")
                lock.enter_context(hold_folder_lock(Path(lock_folder), waiting))
                has_lock = True
            if "case" in request:
                run_case = run_case or _case_runner(spark(), request["specs"])
                send(result=run_case(request["case"]))
                continue
            if "plan" in request:
                evaluate_plan = evaluate_plan or _plan_evaluator(spark(), request["warehouse"], request["specs"])
                send(result=evaluate_plan(**request["plan"]))
                continue
            if "database" in request:
                from local.profile.database import profile_database
                from local.profile.schema import profile_schema

                database = spark(), request["database"], request["secrets"]
                listing = request.get("listing")
                send(result=profile_schema(*database, **listing) if listing else profile_database(*database))
                continue
            send(result=_run_job(request, send, spark, spark_for_files, require_live_jvm))
    except _SparkFailedToStart as error:
        logging.exception("Spark did not start")
        send(fatal=str(error))
    except Exception as error:
        logging.exception("The worker stopped")
        send(fatal=describe_error(error))


def _run_job(
    request: dict[str, Any],
    send: Callable[..., None],
    start_spark: Callable[[], SparkSession],
    spark_for_files: Callable[[str], SparkSession | None],
    require_live_jvm: Callable[[], None],
) -> Mapping[str, Any]:
    """Returns a dataset's result. For a many-table dataset, it sends each member's result instead."""
    from runtime.actions.run import run_job

    def build_run(arguments: dict[str, Any], member_id: str | None) -> Run:
        arguments = arguments | run_times(arguments["run_date"], request["now"])
        return Run(**arguments, progress=lambda text: send(id=member_id, progress=text), start_spark=start_spark)

    def unless_jvm_died(result: JobResult) -> JobResult:
        if result["status"] == "failed":
            require_live_jvm()
        return result

    spec = request["spec"]
    spark = spark_for_files((request.get("run") or request["runs"][0])["warehouse"])
    send(begun=True)
    if "run" in request:
        return unless_jvm_died(run_job(spark, spec, build_run(request["run"], None)))
    from runtime.actions.run_members import run_members

    runs = [build_run(run, member["id"]) for run, member in zip(request["runs"], spec["members"], strict=True)]
    run_members(spark, spec, runs, lambda result: send(member=unless_jvm_died(result)))
    return {}


def _case_runner(spark: SparkSession, specs: list[JobSpec]) -> Callable[[CaseSpec], CaseResult]:
    """The imports happen once, before any case runs, because a case may load a project module that is named `local`."""
    from local.cases.run import run_case
    from runtime.transforms.known_columns import ColumnResolver

    return partial(run_case, spark, ColumnResolver(spark, specs))


def _plan_evaluator(spark: SparkSession, warehouse: str, specs: list[JobSpec]) -> Callable[..., DatasetPlan]:
    """The working directory is this worker's scratch folder."""
    from local.plan.evaluate import PlanEvaluator

    return PlanEvaluator(spark, warehouse, specs, scratch=str(Path.cwd() / "plan")).evaluate


if __name__ == "__main__":
    main(sys.argv[1])
