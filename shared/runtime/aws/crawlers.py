"""Starts the crawls of a continuous job, whose results no state machine reads."""

import logging
import time

import boto3
from botocore.exceptions import BotoCoreError, ClientError

log = logging.getLogger(__name__)

_FIRST_PAUSE_SECONDS = 15 * 60
_LONGEST_PAUSE_SECONDS = 24 * 3600


class Crawlers:
    """Every round asks for a crawl until one has succeeded. Each crawl is billed, so the pauses between them double."""

    def __init__(self) -> None:
        self._glue = boto3.client("glue")
        self._not_before = 0.0
        self._pause = _FIRST_PAUSE_SECONDS

    def start_if_due(self, names: list[str]) -> None:
        if not names:
            self._pause = _FIRST_PAUSE_SECONDS
            return
        if time.time() < self._not_before:
            return
        try:
            for name in names:
                self._glue.start_crawler(Name=name)
        except (BotoCoreError, ClientError) as error:
            log.warning("The crawler could not be started, so the next round tries again: %s", error)
            return
        self._not_before = time.time() + self._pause
        self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
