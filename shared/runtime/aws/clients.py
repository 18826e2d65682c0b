"""Creates AWS clients for code that may run in several threads."""

import threading
from typing import Any

import boto3

_lock = threading.Lock()


def create_client(service: str) -> Any:
    """A client may be shared by threads, but boto3's default session must not create two clients at once."""
    with _lock:
        return boto3.client(service)
