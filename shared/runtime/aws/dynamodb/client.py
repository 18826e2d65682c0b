"""A DynamoDB table that mirrors rows."""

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

LONGEST_WAIT_SECONDS = 20.0
_BATCH = 25
_THREADS = 8
_UNFIT = ("ValidationException", "RequestEntityTooLarge", "413")


class DynamoTable:
    def __init__(self, spec: DynamoSpec) -> None:
        self.name, self.key = spec["table"], spec["key"]
        self.parts: dict[str, list[Attribute]] = {}
        """What each attribute of the key is made of. It is set once the rows' columns are known."""
        self.left_out: set[Key] = set()
        """The keys whose last item DynamoDB refused."""
        config = Config(retries={"mode": "standard", "max_attempts": 5})
        # The resource's client takes and gives plain Python values, and unlike the resource is safe in threads.
        self._client = boto3.resource("dynamodb", os.environ.get("AWS_REGION"), config=config).meta.client

    def identity(self) -> str:
        """Differs once the table is made anew. A stand-in for DynamoDB has no stack, so it gets its table here."""
        kinds = zip(self.key, ("HASH", "RANGE"), strict=False)
        schema = [{"AttributeName": name, "KeyType": kind} for name, kind in kinds]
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
            raise LakeError(f"it is not keyed by {' and '.join(self.key)}. Give dynamodb_sync a new table's name")
        return f"{self.name} {table['CreationDateTime'].timestamp()}"

    def item(self, row: str) -> Item:
        """From a row as JSON."""
        item = json.loads(row, parse_float=_number)
        values = {name.lower(): item.pop(name) if name.lower() in self.key else item[name] for name in list(item)}
        for attribute, columns in self.parts.items():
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
        """An item that DynamoDB refuses blocks no other, and its older form does not stay."""
        written, refused = self._write(items, lambda item: {"PutRequest": {"Item": item}})
        self.delete(refused)
        self.left_out.update(refused)
        return written

    def delete(self, keys: Iterable[Key]) -> int:
        """A key that DynamoDB refuses was never there."""
        items = (dict(zip(self.key, key, strict=True)) for key in keys)
        return self._write(items, lambda key: {"DeleteRequest": {"Key": key}})[0]

    def _write(self, items: Iterable[Item], request: Callable[[Item], Item]) -> tuple[int, list[Key]]:
        """How many were written, and the keys of the others."""

        def refused_of(batch: list[Item]) -> list[Key]:
            try:
                self._write_batch(list(map(request, batch)))
                return []
            except ClientError as error:
                if error.response["Error"]["Code"] not in _UNFIT:
                    raise
                # One such item fails its whole batch, and is not named.
                return [key for item in batch for key in refused_of([item])] if batch[1:] else [self.key_of(batch[0])]

        given, refused, rest = 0, [], iter(items)
        with ThreadPoolExecutor(_THREADS) as pool:
            while some := list(islice(rest, _BATCH * _THREADS * 4)):
                self.left_out.difference_update(map(self.key_of, some))
                for keys in pool.map(refused_of, (some[at : at + _BATCH] for at in range(0, len(some), _BATCH))):
                    refused += keys
                given += len(some)
        return given - len(refused), refused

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


def _key_text(value: Any, scale: int | None) -> str:
    """A key is text, and can be neither NULL nor empty."""
    if isinstance(value, str):
        return f"\\{value}" if value.startswith("\\") else value or "\\E"
    if isinstance(value, Decimal):
        whole, _, fraction = f"{value:f}".partition(".")
        fraction = fraction if scale is None else fraction.rstrip("0").ljust(scale, "0")
        return f"{whole}.{fraction}" if fraction else whole
    return "\\N" if value is None else json.dumps(value, default=str)
