"""Checks that the results which test_query.py expects from `lake query` are the results of a real Trino."""

import json
import re

import boto3
import pytest

from athena_cases import read_case_groups, run_case_group, write_items
from trino import TrinoError

pytestmark = pytest.mark.slow


def create_items(url, folder):
    write_items(folder)
    s3, glue = (boto3.client(name, "us-east-1", endpoint_url=url) for name in ("s3", "glue"))
    s3.create_bucket(Bucket="athena-cases")
    for file in folder.rglob("*.*"):
        s3.put_object(Bucket="athena-cases", Key=f"items/{file.relative_to(folder)}", Body=file.read_bytes())
    path = "s3://athena-cases/items"
    stored = {"Columns": [], "Location": path, "NumberOfBuckets": 0, "SerdeInfo": {"Parameters": {"path": path}}}
    delta = {"table_type": "delta", "spark.sql.sources.provider": "delta"}
    glue.create_database(DatabaseInput={"Name": "db"})
    table = {"Name": "items", "TableType": "EXTERNAL_TABLE", "Retention": 0, "Parameters": delta}
    glue.create_table(DatabaseName="db", TableInput=table | {"StorageDescriptor": stored})


def format_value(value, signature):
    """Formats a value from Trino's protocol in the way that `lake query --format json` prints its type."""
    kind, inner = signature["rawType"], [argument["value"] for argument in signature["arguments"]]
    if value is None:
        return "null"
    if kind == "array":
        return f"[{','.join(format_value(element, inner[0]) for element in value)}]"
    if kind == "map":
        return "{" + ",".join(f'"{key}":{format_value(entry, inner[1])}' for key, entry in sorted(value.items())) + "}"
    if kind == "row":
        fields = zip(inner, value, strict=True)
        return (
            "{"
            + ",".join(
                f'"{field["fieldName"]["name"]}":{format_value(field_value, field["typeSignature"])}'
                for field, field_value in fields
            )
            + "}"
        )
    if kind in ("decimal", "double", "real"):
        return value if kind == "decimal" else repr(float(value))
    if kind == "timestamp with time zone":
        value = value.rsplit(" ", 1)[0]
    if kind.startswith("time"):
        value = re.sub(r"\.0*$|(\.\d*[1-9])0+$", r"\1", value)
    return json.dumps(value, ensure_ascii=False)


def ask(trino, sql):
    try:
        answer = trino.ask(sql)
    except TrinoError as error:
        return str(error)
    kinds = [column["typeSignature"] for column in answer.columns]
    return [column["name"] for column in answer.columns], [list(map(format_value, row, kinds)) for row in answer.rows]


@pytest.fixture(scope="module")
def items(moto, tmp_path_factory):
    create_items(moto.url, tmp_path_factory.mktemp("items"))


@pytest.mark.parametrize("group", read_case_groups(), ids=lambda group: group.title)
def test_the_expected_results_match_trino(trino, items, group):
    found = run_case_group(group, lambda sql: ask(trino, sql))
    assert {sql: "fails" if answer.startswith("error: ") else answer for sql, answer in found.items()} == {
        case.sql: case.expected for case in group.cases
    }
