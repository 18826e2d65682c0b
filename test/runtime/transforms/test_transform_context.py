"""Tests what a transform receives: parameters, histories and the project's modules. The docs supply the project."""

import datetime as dt
import json
import re
import shutil
from decimal import Decimal

import pytest

from history_model import OPEN, jan
from lake_project import CHECKOUT, LakeProject

pytestmark = pytest.mark.usefixtures("interpreted")

TEXT = "it's \\ :env ${env:HOME} {x}'; --"
MODULES = {
    "shop_rules/names.py": "from importlib.resources import files\nimport shop_words\n\nCALLS = []\n\n"
    "def label(code):\n    return files('shop_words').joinpath('word.txt').read_text() + code\n",
    "shop_words/__init__.py": "",
    "shop_words/word.txt": "item ",
    "shop_faults.py": "def divide(code):\n    return 1 / 0\n",
    "random.py": "raise SystemExit",
}


@pytest.fixture(scope="module")
def shop(spark, tmp_path_factory):
    project = LakeProject(spark, tmp_path_factory.mktemp("shop"))
    shutil.copytree(CHECKOUT / "templates/starter", project.folder, dirs_exist_ok=True)
    blocks = re.findall(r"```\w+\n(?://|--|#) (\S+)\n(.*?)```", (CHECKOUT / "docs/transforms.md").read_text(), re.S)
    files = dict(blocks) | {f"python/{path}": text for path, text in MODULES.items()}
    config = json.loads(files["config.json"])
    config["vars"] |= {"text": TEXT, "flag": True, "big": 2**40, "rates": [1, 0.05], "none": []}
    for path, text in (files | {"config.json": json.dumps(config)}).items():
        (project.folder / path).parent.mkdir(parents=True, exist_ok=True)
        (project.folder / path).write_text(text)
    for date in (jan(5), jan(19)):
        sample = project.folder / "datasets/bronze/prices/sample" / date
        project.load("bronze/prices", "gold/prices", date=date, source=sample)
    project.load("bronze/sales", date=jan(5))
    return project


@pytest.mark.slow
def test_the_manuals_examples_give_what_it_shows(shop):
    shop.load("gold/priced-sales", "gold/shelf-prices", date=jan(19))
    shown = re.findall(r"^\| (00\d) \| (\S+) \| (\S+) \|$", (CHECKOUT / "docs/transforms.md").read_text(), re.M)
    found = shop.rows("gold/priced-sales", "item_code", "sold_on", "amount")
    assert [tuple(str(value or "NULL") for value in row) for row in found] == shown and len(shown) == 3
    assert shop.rows("gold/shelf-prices", "item_code", "shelf_price")[0] == ("001", Decimal("4.50"))
    assert shop.load("silver/recent-sales", date=jan(12))["tables"][0]["quarantined"] == 1
    assert shop.rows("silver/recent-sales", "sold_on", "made_in") == [(dt.date(2026, 1, 10), "local")]


def test_a_history_is_seen_as_it_was_known_on_the_runs_date(shop):
    sql = "SELECT item_code, string(active_from) AS first, string(active_to) AS last, status FROM prices_history"
    shop.add("silver/versions", {"transform.sql": f"{sql} WHERE item_code != '002'"}, source_datasets=["gold/prices"])
    shop.load("silver/versions", date=jan(18))
    assert shop.rows("silver/versions", "*") == [("001", jan(5), OPEN, "current"), ("003", jan(5), OPEN, "current")]
    shop.load("silver/versions", date=jan(19))
    assert shop.rows("silver/versions", "*") == [
        ("001", jan(5), jan(18), "historical"),
        ("001", jan(19), OPEN, "current"),
        ("003", jan(5), jan(18), "historical"),
        ("004", jan(19), OPEN, "current"),
    ]


def test_values_are_bound_wherever_a_query_or_a_condition_may_have_one(spark, shop):
    sql = """
    WITH some AS (SELECT units + :days AS n FROM sales WHERE units IN (SELECT :days - 5) GROUP BY units + :days)
    SELECT n, :text AS text, 19.99 * :tax AS tax, :flag AS flag, :big AS big, :run_date AS day, -- :nothing
      transform(:rates, it -> it * :days)[1] AS rate, array_contains(:none, 'a') AS none,
      CAST(struct(':days') AS struct<days:string>).days AS own, max(:days) OVER (ORDER BY n) AS most
    FROM some LIMIT :days"""
    conditions = ["text = :text -- :nothing", "n IN (SELECT units + :days FROM sales)", "day < :run_date"]
    rules = [{"name": text, "condition": text, "on_violation": "warn"} for text in conditions]
    shop.add("silver/bound", {"transform.sql": sql}, source_datasets=["sales"], expectations=rules)
    result = shop.load("silver/bound", date=jan(7))
    assert shop.rows("silver/bound", "*") == [
        (9, TEXT, Decimal("3.998"), True, 2**40, dt.date(2026, 1, 7), Decimal("0.35"), False, ":days", 7)
    ]
    assert [each["violations"] for each in result["tables"][0]["expectations"]] == [0, 0, 1]
    for condition in ("count(*) > :days", "prize > :days", "max(n) OVER () > :days", "n) > (:days"):
        spec = shop.spec("silver/bound")
        spec["tables"][0]["expectations"][0]["condition"] = condition
        assert "is not valid" in shop.refusal("silver/bound", date=jan(7))
    assert spark.catalog.listTables() == []


PASSING_ON = "import functools\ndef wrap(f):\n    return functools.wraps(f)(lambda {}: f({}))\n@wrap\n"


@pytest.mark.parametrize(
    ("before", "arguments", "expected"),
    [
        ("", "tables, it", "Context(run_date=datetime.date(2026, 1, 6), env='local', vars={'days': 7,"),
        ("", "tables, *, it", "Context("),
        ("", "tables, it=10", "10 ['prices']"),
        ("", "tables, *it", "() ['prices']"),
        (PASSING_ON.format("*given", "*given"), "tables, it", "Context("),
        (PASSING_ON.format("tables", "tables, 'own'"), "tables, it", "own"),
    ],
    ids=lambda value: "",
)
def test_python_gets_the_context_if_it_has_a_second_argument_to_fill(shop, before, arguments, expected):
    body = "tables['prices_history']; raise ValueError(f'{it} {list(tables)}')"
    code = f"{before}def transform({arguments}):\n    {body}"
    shop.add("silver/asking", {"transform.py": code}, source_datasets=["gold/prices"])
    assert f"ValueError: {expected}" in shop.refusal("silver/asking", date=jan(6))


def test_modules_are_imported_afresh_by_a_fetch_and_a_transform_and_on_the_executors(shop):
    fetch = """from shop_rules import names
def fetch(context):
    names.CALLS.append(1)
    with context.save("a.csv") as file:
        file.write(f"code\\n{names.label(context.env)} {context.vars['days']}")"""
    transform = """import random
from pyspark.sql import functions as F
from shop_rules.names import CALLS

def late(code):
    from shop_rules.names import label
    return label(code)

def transform(tables, context=None):
    return tables["fetched"].select(F.udf(late)("code"), F.lit(len(CALLS)), F.current_date()).toDF("a", "b", "c")"""
    shop.add("bronze/fetched", {"fetch.py": fetch})
    history = {"source_datasets": ["fetched"], "temporal_config": {"business_key": "a"}}
    shop.add("gold/labels", {"transform.py": transform}, **history)
    clock, left_out, default = shop.load("bronze/fetched", "gold/labels")["warnings"]
    assert shop.rows("gold/labels", "a", "b") == [("item item local 7", 0)]
    assert "transform.py:10 uses current_date()" in clock
    assert left_out.startswith("python/random is left out") and "context has a default" in default


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("shop_faults.divide(1)", "python/shop_faults.py:2: ZeroDivisionError: division by zero\n  2 | return 1 / 0"),
        ("return tables['sales'].select(udf(shop_faults.divide)('units').alias('x'))", "python/shop_faults.py:2: "),
        ("it.vars['dais']", 'transform.py:4: "dais" is not defined. The vars of config.json are: days, tax'),
    ],
    ids=["on the driver", "in a UDF", "a var"],
)
def test_an_error_points_at_the_users_line(shop, body, expected):
    code = f"import shop_faults\nfrom pyspark.sql.functions import udf\ndef transform(tables, it):\n    {body}"
    shop.add("silver/faulty", {"transform.py": code}, source_datasets=["sales"])
    assert expected in shop.refusal("silver/faulty", date=jan(5))
