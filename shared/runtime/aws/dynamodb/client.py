"""Reads and writes the DynamoDB table that mirrors a gold table's rows."""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from itertools import islice
from typing import Any

import boto3
from botocore.config import Config
from botocore.exceptions import ClientError
from tenacity import RetryError, Retrying, retry_if_result, stop_after_attempt, wait_random_exponential

from medallion_lake.errors import LakeError
from runtime.aws.dynamodb.attributes import Attribute
from runtime.spec import DynamoSpec

Item = dict[str, Any]
Key = tuple[str, ...]

MAX_WAIT_SECONDS = 20.0
_BATCH_SIZE = 25
_THREADS = 8
_INVALID_ITEM_ERRORS = ("ValidationException", "RequestEntityTooLarge", "413")


class DynamoTable:
    def __init__(self, spec: DynamoSpec) -> None:
        self.name = spec["table"]
        self.key = spec["key"]
        self.key_parts: dict[str, list[Attribute]] = {}
        """The columns that make up each key attribute. The caller sets this once the columns are known."""
        self.refused_keys: set[Key] = set()
        """The keys whose latest item DynamoDB refused."""
        config = Config(retries={"mode": "standard", "max_attempts": 5})
        # The resource's client uses plain Python values and, unlike the resource itself, is thread-safe.
        self._client = boto3.resource("dynamodb", os.environ.get("AWS_REGION"), config=config).meta.client

    def identity(self) -> str:
        """
        Returns an id that changes when the table is recreated. A missing table is created here, because a mock of
        DynamoDB has no stack to create it.
        """
        key_types = zip(self.key, ("HASH", "RANGE"), strict=False)
        schema = [{"AttributeName": name, "KeyType": key_type} for name, key_type in key_types]
        try:
            table = self._client.describe_table(TableName=self.name)["Table"]
        except self._client.exceptions.ResourceNotFoundException:
            table = self._client.create_table(
                TableName=self.name,
                KeySchema=schema,
                AttributeDefinitions=[{"AttributeName": name, "AttributeType": "S"} for name in self.key],
                BillingMode="PAY_PER_REQUEST",
            )["TableDescription"]
        if table["KeySchema"] != schema:
            raise LakeError(f"it is not keyed by {' and '.join(self.key)}. Set dynamodb_sync.table to a new name")
        return f"{self.name} {table['CreationDateTime'].timestamp()}"

    def to_item(self, row: str) -> Item:
        """Converts a row, given as JSON, to an item with its key attributes."""
        item = json.loads(row, parse_float=_parse_number)
        values = {name.lower(): item.pop(name) if name.lower() in self.key else item[name] for name in list(item)}
        for attribute, columns in self.key_parts.items():
            parts = [_key_text(values.get(name.lower()), scale) for name, scale in columns]
            joined = "#".join(part.replace("\\", "\\\\").replace("#", "\\#") for part in parts)
            item[attribute] = parts[0] if len(parts) == 1 else joined
        return dict(item)

    def key_of(self, item: Item) -> Key:
        return tuple(item[name] for name in self.key)

    def scan(self) -> Iterator[Item]:
        for page in self._client.get_paginator("scan").paginate(TableName=self.name, ConsistentRead=True):
            yield from page["Items"]

    def put(self, items: Iterable[Item]) -> int:
        """Writes items and returns their number. If DynamoDB refuses an item, its old version is deleted."""
        written, refused = self._write(items, lambda item: {"PutRequest": {"Item": item}})
        self.delete(refused)
        self.refused_keys.update(refused)
        return written

    def delete(self, keys: Iterable[Key]) -> int:
        """
        Deletes items and returns their number. A key that DynamoDB refuses cannot be in the table, and is skipped.
        """
        items = (dict(zip(self.key, key, strict=True)) for key in keys)
        return self._write(items, lambda key: {"DeleteRequest": {"Key": key}})[0]

    def _write(self, items: Iterable[Item], request: Callable[[Item], Item]) -> tuple[int, list[Key]]:
        """Returns the number of items written, and the keys of the items that DynamoDB refused."""

        def write_and_find_refused(batch: list[Item]) -> list[Key]:
            try:
                self._write_batch(list(map(request, batch)))
                return []
            except ClientError as error:
                if error.response["Error"]["Code"] not in _INVALID_ITEM_ERRORS:
                    raise
                # One invalid item fails the whole batch, and the error does not name it, so retry the items singly.
                if len(batch) == 1:
                    return [self.key_of(batch[0])]
                return [key for item in batch for key in write_and_find_refused([item])]

        total = 0
        refused = []
        remaining = iter(items)
        with ThreadPoolExecutor(_THREADS) as pool:
            while chunk := list(islice(remaining, _BATCH_SIZE * _THREADS * 4)):
                self.refused_keys.difference_update(map(self.key_of, chunk))
                for keys in pool.map(
                    write_and_find_refused,
                    (chunk[start : start + _BATCH_SIZE] for start in range(0, len(chunk), _BATCH_SIZE)),
                ):
                    refused += keys
                total += len(chunk)
        return total - len(refused), refused

    def _write_batch(self, requests: list[Item]) -> None:
        def attempt() -> list[Item]:
            reply = self._client.batch_write_item(RequestItems={self.name: requests})
            requests[:] = reply.get("UnprocessedItems", {}).get(self.name, [])
            return requests

        wait = wait_random_exponential(MAX_WAIT_SECONDS / 200, MAX_WAIT_SECONDS)
        try:
            Retrying(retry=retry_if_result(bool), wait=wait, stop=stop_after_attempt(15))(attempt)
        except RetryError:
            raise LakeError("it kept leaving items unprocessed. Raise its throughput") from None


def item_text(value: Any) -> str:
    """Returns a canonical text, which is the same for an item that is written and the item that is read back."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{name!r}:{item_text(value[name])}" for name in sorted(value)) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(item_text, value)) + "]"
    return str(Decimal(value).as_integer_ratio()) if type(value) in (int, Decimal) else repr(value)


def _parse_number(text: str) -> Decimal | str:
    """Parses a JSON number. A double that is outside DynamoDB's range stays a string."""
    number = Decimal(text)
    is_in_range = number == 0 or -128 <= number.adjusted() <= 125
    return number if is_in_range else text


def _key_text(value: Any, scale: int | None) -> str:
    """Formats a value for a key, which must be a string and can be neither NULL nor empty."""
    if isinstance(value, str):
        if not value:
            return "\\E"
        return f"\\{value}" if value.startswith("\\") else value
    if isinstance(value, Decimal):
        whole, _, fraction = f"{value:f}".partition(".")
        if scale is not None:
            fraction = fraction.rstrip("0").ljust(scale, "0")
        return f"{whole}.{fraction}" if fraction else whole
    return "\\N" if value is None else json.dumps(value, default=str)
