import json

import pytest

from lake_project import LakeProject

pytestmark = pytest.mark.usefixtures("interpreted")


@pytest.fixture(scope="module")
def shop(spark, tmp_path_factory):
    project = LakeProject(spark, tmp_path_factory.mktemp("shop"))
    project.add("bronze/raw-items", {"items.csv": "code,price\na,1\nb,-1\nc,\n"}, source_url="items.csv")
    project.load("bronze/raw-items")
    return project


def silver(shop, request, file, text, **config):
    dataset = f"silver/s{abs(hash(request.node.name))}"
    shop.add(dataset, {file: text}, source_datasets=["raw-items"], **config)
    return dataset


def test_a_python_transform_may_use_udfs_and_leaves_the_session_as_it_was(spark, shop, request):
    text = """
from dataclasses import dataclass
from pyspark.sql import functions as F

@dataclass
class Suffix:
    text: "str"

def transform(tables):
    items = tables["raw_items"]
    items.sparkSession.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
    items.sparkSession.conf.set("spark.sql.ansi.enabled", "true")
    items.createTempView("mine")
    return items.select(F.udf(lambda code: code + Suffix("!").text)("code").alias("code"))
"""
    dataset = silver(shop, request, "transform.py", text)
    assert shop.load(dataset)["rows"] == 3
    assert shop.rows(dataset, "code") == [("a!",), ("b!",), ("c!",)]
    assert [spark.conf.get(f"spark.sql.{key}") for key in ("session.timeZone", "ansi.enabled")] == ["UTC", "false"]
    assert spark.catalog.listTables() == []


def test_sql_is_run_as_written(shop, request):
    dataset = silver(shop, request, "transform.sql", "\ufeffSELECT '${env:HOME} {x} :y' AS text;\r\n-- the end")
    shop.load(dataset)
    assert shop.rows(dataset, "text") == [("${env:HOME} {x} :y",)]


@pytest.mark.parametrize(
    ("file", "text", "expected"),
    [
        ("transform.sql", "SELECT code,\n  prize\nFROM raw_items", ["transform.sql:2: ", "`prize`", "2 | prize"]),
        ("transform.sql", "SELECT code\nFROM raw_items\nWHERE AND OR", ["transform.sql:3: ", "Syntax error"]),
        ("transform.sql", "SELECT * FROM items", ["transform.sql:1: ", "source_datasets"]),
        (
            "transform.sql",
            "SELECT raise_error(code) IS NULL AS x FROM raw_items WHERE code = 'b'",
            ["transform.sql failed: b"],
        ),
        ("transform.sql", "SELECT count(*) FROM raw_items", ['"count(1)"', "Rename it with AS"]),
        (
            "transform.py",
            "def transform(tables):\n    return 1 / 0",
            ["transform.py:2: ZeroDivisionError", "2 | return 1 / 0"],
        ),
        ("transform.py", "\ndef transform(tables)\n    pass", ["transform.py:2: SyntaxError"]),
        ("transform.py", "def transform(tables):\n    return tables['items']", ["transform.py:2: ", "are: raw_items"]),
        ("transform.py", "def transform(t):\n    return t['raw_items'].select('x')", ["transform.py:2: ", "`x`"]),
        ("transform.py", "def transform(tables):\n    pass", ["transform.py: ", "returned NoneType"]),
        ("transform.py", "x = 1", ["transform.py: Define a function"]),
        ("transform.py", "import sys\nsys.exit(3)", ["transform.py:2: SystemExit"]),
        (
            "transform.py",
            "from pyspark.sql.functions import udf\n@udf\ndef bad(code):\n    return int(code)\n"
            "def transform(t):\n    return t['raw_items'].select(bad('code').alias('x'))",
            ["transform.py:4: ValueError"],
        ),
    ],
    ids=lambda value: "",
)
def test_an_error_points_at_the_users_file(shop, request, file, text, expected):
    dataset = silver(shop, request, file, text)
    reason = shop.refusal(dataset)
    assert [part for part in expected if part not in reason] == [], reason
    assert len(reason.splitlines()) <= 2
    assert shop.log(dataset) == []


def test_expectations_warn_drop_and_fail(shop, request):
    def expecting(*expectations):
        keys = ("name", "condition", "on_violation")
        config = [dict(zip(keys, each, strict=True)) for each in expectations]
        return silver(
            shop, request, "transform.sql", "SELECT code, int(price) AS price FROM raw_items", expectations=config
        )

    dataset = expecting(
        ("not_a", "code != 'a'", "warn"), ("positive", "price > 0", "drop"), ("not_b", "code != 'b'", "drop")
    )
    result = shop.load(dataset)
    assert [each["violations"] for each in result["tables"][0]["expectations"]] == [1, 2, 1]
    assert result["warnings"][0].endswith("broke \"not_a\" (code != 'a') and were kept.")
    assert shop.rows(dataset, "code") == [("a",)]
    quarantine = shop.spec(dataset)["tables"][0]["quarantine"]["path"]
    assert [
        (reason, json.loads(record), run) for reason, record, run in shop.rows(quarantine, "reason", "record", "run_id")
    ] == [
        ("broke positive", {"code": "c"}, result["run_id"]),
        ("broke positive, broke not_b", {"code": "b", "price": -1}, result["run_id"]),
    ]

    assert "2 of 3 rows of" in (reason := shop.refusal(expecting(("positive", "price > 0", "fail"))))
    assert '{"code":"b","price":-1}' in reason
    assert '"typo" is not valid' in shop.refusal(expecting(("typo", "prize > 0", "warn")))
    assert '"broken" is not valid' in shop.refusal(expecting(("broken", "price >", "warn")))
    assert '"total" is not valid' in shop.refusal(expecting(("total", "count(*) > 0", "warn")))
    assert '"number" gives int' in shop.refusal(expecting(("number", "price", "warn")))
    assert len(shop.log(dataset)) == 1
