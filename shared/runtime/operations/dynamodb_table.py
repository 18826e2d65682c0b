"""A DynamoDB table that mirrors rows."""

import json
import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from itertools import islice
from typing import Any

import boto3
from botocore.config import Config
from tenacity import RetryError, Retrying, retry_if_result, stop_after_attempt, wait_random_exponential

from runtime.errors import LakeError
from runtime.spec import DynamoSpec

Item = dict[str, Any]
Key = tuple[str, ...]

LONGEST_WAIT_SECONDS = 20.0
_BATCH = 25
_THREADS = 8


class DynamoTable:
    def __init__(self, spec: DynamoSpec) -> None:
        self.name, self._key = spec["table"], spec["key"]
        config = Config(retries={"mode": "standard", "max_attempts": 5})
        # The resource's client takes and gives plain Python values, and unlike the resource is safe in threads.
        self._client = boto3.resource("dynamodb", os.environ.get("AWS_REGION"), config=config).meta.client

    def identity(self) -> str:
        """Differs once the table is made anew. A stand-in for DynamoDB has no stack, so it gets its table here."""
        kinds = zip(self._key, ("HASH", "RANGE"), strict=False)
        schema = [{"AttributeName": name, "KeyType": kind} for name, kind in kinds]
        try:
            table = self._client.describe_table(TableName=self.name)["Table"]
        except self._client.exceptions.ResourceNotFoundException:
            table = self._client.create_table(
                TableName=self.name,
                KeySchema=schema,
                AttributeDefinitions=[{"AttributeName": name, "AttributeType": "S"} for name in self._key],
                BillingMode="PAY_PER_REQUEST",
            )["TableDescription"]
        if table["KeySchema"] != schema:
            raise LakeError(f"it is not keyed by {' and '.join(self._key)}. Give dynamodb_sync a new table's name")
        return f"{self.name} {table['CreationDateTime'].timestamp()}"

    def item(self, row: str) -> Item:
        """From a row as JSON."""
        item = json.loads(row, parse_float=_number)
        values = {name.lower(): item.pop(name) if name.lower() in self._key else item[name] for name in list(item)}
        for attribute, columns in self._key.items():
            parts = [_key_text(values.get(name)) for name in columns]
            joined = "#".join(part.replace("\\", "\\\\").replace("#", "\\#") for part in parts)
            item[attribute] = parts[0] if len(parts) == 1 else joined
        return dict(item)

    def key_of(self, item: Item) -> Key:
        return tuple(item[name] for name in self._key)

    def scan(self) -> Iterator[Item]:
        for page in self._client.get_paginator("scan").paginate(TableName=self.name, ConsistentRead=True):
            yield from page["Items"]

    def put(self, items: Iterable[Item]) -> int:
        return self._write({"PutRequest": {"Item": item}} for item in items)

    def delete(self, keys: Iterable[Key]) -> int:
        return self._write({"DeleteRequest": {"Key": dict(zip(self._key, key, strict=True))}} for key in keys)

    def _write(self, requests: Iterator[Item]) -> int:
        written = 0
        with ThreadPoolExecutor(_THREADS) as pool:
            while some := list(islice(requests, _BATCH * _THREADS * 4)):
                list(pool.map(self._write_batch, (some[at : at + _BATCH] for at in range(0, len(some), _BATCH))))
                written += len(some)
        return written

    def _write_batch(self, requests: list[Item]) -> None:
        def attempt() -> list[Item]:
            reply = self._client.batch_write_item(RequestItems={self.name: requests})
            requests[:] = reply.get("UnprocessedItems", {}).get(self.name, [])
            return requests

        wait = wait_random_exponential(LONGEST_WAIT_SECONDS / 200, LONGEST_WAIT_SECONDS)
        try:
            Retrying(retry=retry_if_result(bool), wait=wait, stop=stop_after_attempt(15))(attempt)
        except RetryError:
            raise LakeError("it kept leaving items unprocessed. Raise its throughput") from None


def item_text(value: Any) -> str:
    """The same for an item that is written and for the one that is read back."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{name!r}:{item_text(value[name])}" for name in sorted(value)) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(item_text, value)) + "]"
    return str(Decimal(value).as_integer_ratio()) if type(value) in (int, Decimal) else repr(value)


def _number(text: str) -> Decimal | str:
    """Some doubles are beyond DynamoDB's range."""
    number = Decimal(text)
    return number if not number or -128 <= number.adjusted() <= 125 else text


def _key_text(value: Any) -> str:
    """A key is text, and can be neither NULL nor empty."""
    if isinstance(value, str):
        return f"\\{value}" if value.startswith("\\") else value or "\\E"
    if isinstance(value, Decimal):
        return f"{value:f}"
    return "\\N" if value is None else json.dumps(value, default=str)
