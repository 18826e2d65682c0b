"""
`lake run` and its kin: one Spark session for the jobs that the CLI sends, as JSON lines on standard input.

Events go back on file descriptor 3, because Spark and users' code write to the standard streams.
"""

import json
import logging
import os
import queue
import signal
import sys
import threading
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from local.launch import prepare_spark
from local.warm.lease import Loan, borrow
from medallion_lake.errors import describe
from medallion_lake.filesystem import Folder
from medallion_lake.session import start_spark
from medallion_lake.tables.writer import locked
from runtime.spec import Run, run_times


def main(lock_folder: str) -> None:
    events = os.fdopen(3, "w", buffering=1)
    requests: queue.Queue[str] = queue.Queue()
    loan: Loan | None = None

    def send(**event: Any) -> None:
        events.write(json.dumps(event) + "\n")

    def listen() -> None:
        for line in sys.stdin:
            requests.put(line)
        # The CLI is gone, however it ended. A JVM of its own is in this process group.
        with suppress(OSError):
            if loan:
                os.killpg(loan.pid, signal.SIGKILL)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=listen, daemon=True).start()
    # While the JVM starts.
    threading.Thread(target=import_module, args=["runtime.actions.run"], daemon=True).start()
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("runtime").setLevel(logging.INFO)
    prepare_spark()
    try:
        spark, columns, turn, has_turn = None, None, ExitStack(), False
        warm = json.loads(requests.get())["warm"]
        while True:
            request = json.loads(requests.get())
            if "leave" in request and loan and spark:
                idle, loan = loan, None
                idle.give_back(spark)
                send(returned=True)
            if "remove" in request and spark:
                for path in request["remove"]:
                    Folder(spark, path).delete()
                send(result={})
                continue
            if not request.keys() & {"spec", "case", "database"}:
                # Between two rounds of --follow, other commands may have the warehouse.
                turn.close()
                has_turn = False
                continue
            if not has_turn:
                waiting = partial(send, progress="waiting for another run on this warehouse")
                turn.enter_context(locked(Path(lock_folder), waiting))
                has_turn = True
            if not spark:
                send(progress="starting Spark")
                if loan := warm and borrow(**warm):
                    send(jvm={"pid": loan.pid, "is_new": loan.is_new})
                spark = loan.start_spark() if loan else start_spark()
            if "case" in request:
                from local.cases.run import run_case
                from runtime.transforms.known_columns import Columns

                columns = columns or Columns(spark, request["specs"])
                send(result=run_case(spark, columns, request["case"]))
                continue
            if "database" in request:
                from local.profile.database import profile_database

                send(result=profile_database(spark, request["database"], request["secrets"]))
                continue
            from runtime.actions.run import run_job

            send(begun=True)
            arguments = request["run"] | run_times(request["run"]["run_date"], request["now"])
            send(result=run_job(spark, request["spec"], Run(**arguments, progress=lambda text: send(progress=text))))
    except Exception as error:
        logging.exception("The worker stopped")
        send(fatal=describe(error))


if __name__ == "__main__":
    main(sys.argv[1])
