"""Runs a real Kafka broker on loopback, for the example, the tests and the benchmark."""

import os
import socket
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


@contextmanager
def broker(
    ports: Mapping[str, int], settings: Mapping[str, str] | None = None, users: Sequence[str] = ()
) -> Iterator[None]:
    """
    Runs a broker until the `with` block ends.

    `ports` maps each protocol to its port, and must include PLAINTEXT. Each of `users` is a value for Kafka's
    --add-scram option.
    """
    for port in ports.values():
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            raise SystemExit(f"Port {port} is in use. Stop the process that is using it, and try again.") from None
    controller = f"127.0.0.1:{free_port()}"
    listeners = ",".join(f"{protocol}://127.0.0.1:{port}" for protocol, port in ports.items())
    with TemporaryDirectory() as folder:
        properties = {
            "process.roles": "broker,controller",
            "node.id": "1",
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listener.security.protocol.map": ",".join(["CONTROLLER:PLAINTEXT", *(f"{name}:{name}" for name in ports)]),
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "log.dirs": f"{folder}/data",
            "auto.create.topics.enable": "false",
            "log.retention.ms": "-1",
            "offsets.topic.num.partitions": "1",
            "offsets.topic.replication.factor": "1",
            "transaction.state.log.num.partitions": "1",
            "transaction.state.log.replication.factor": "1",
            "transaction.state.log.min.isr": "1",
            **(settings or {}),
        }
        file, log = Path(folder, "server.properties"), Path(folder, "broker.log")
        file.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        java = [
            os.environ["LAKE_BROKER_JAVA"],
            "-Xmx1g",
            "-XX:TieredStopAtLevel=1",
            "-cp",
            os.environ["LAKE_BROKER_JARS"],
        ]
        format_arguments = [
            "format",
            "-t",
            "bWVkYWxsaW9uLWxha2UtMQ",
            "-c",
            str(file),
            *(f"--add-scram={user}" for user in users),
        ]
        subprocess.run([*java, "kafka.tools.StorageTool", *format_arguments], check=True, capture_output=True)
        with log.open("w") as output:
            process = subprocess.Popen([*java, "kafka.Kafka", file], stdout=output, stderr=output)
        try:
            while not _is_listening(ports["PLAINTEXT"]):
                if process.poll() is not None:
                    raise SystemExit(f"The broker did not start:\n{log.read_text()[-2000:]}")
                time.sleep(0.1)
            yield
        finally:
            process.kill()
            process.wait()


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
