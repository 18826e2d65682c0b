"""Starts the crawlers of a continuous job, because no state machine reads that job's results."""

import logging
import time

import boto3
from botocore.exceptions import BotoCoreError, ClientError

log = logging.getLogger(__name__)

_FIRST_PAUSE_SECONDS = 15 * 60
_LONGEST_PAUSE_SECONDS = 24 * 3600


class Crawlers:
    """
    Starts crawlers with exponential backoff. Crawls are billed, and every round asks for a crawl until the catalog is
    up to date.
    """

    def __init__(self) -> None:
        self._glue = boto3.client("glue")
        self._started_at = 0.0
        self._pause = _FIRST_PAUSE_SECONDS
        self._is_repeat = False

    def start_if_due(self, names: list[str]) -> None:
        if not names:
            self._pause, self._is_repeat = _FIRST_PAUSE_SECONDS, False
            return
        if time.time() < self._started_at + self._pause:
            return
        try:
            for name in names:
                self._glue.start_crawler(Name=name)
        except (BotoCoreError, ClientError) as error:
            log.warning("The crawler could not be started, so the next round tries again: %s", error)
            return
        if self._is_repeat:
            self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
        self._started_at, self._is_repeat = time.time(), True
