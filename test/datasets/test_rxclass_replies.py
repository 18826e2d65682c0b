"""Tests nulls in RxClass's replies. test_rxnorm.py follows the replies through to gold."""

import json
import runpy
from types import SimpleNamespace

import pytest

from lake_project import CHECKOUT
from medallion_lake.errors import Unavailable
from runtime.fetch import FetchContext
from runtime.files.http_client import HttpClient
from runtime.files.raw_writer import RawFiles

CONCEPT, CLASS = {"rxcui": "2", "name": None}, {"classId": "C", "className": None, "classType": "EPC"}
ITEM = {"minConcept": CONCEPT, "rxclassMinConceptItem": CLASS, "rela": None, "relaSource": "FDASPL"}


@pytest.fixture
def rows_from(publisher, tmp_path):
    """Returns a function that gives the rows which fetch.py saves when the only ingredient, 1, gets a given reply."""

    def rows_from(reply):
        url = publisher.serve("/class/byRxcui.json", json.dumps(reply).encode()).removesuffix("class/byRxcui.json")
        found = SimpleNamespace(collect=lambda: [SimpleNamespace(rxcui="1")])
        table = SimpleNamespace(sparkSession=SimpleNamespace(sql=lambda *_, **__: found))
        raw = RawFiles(tmp_path, HttpClient(url, {}, str, str))
        context = FetchContext(url, None, {"rxnconso": table, "rxnrel": table}, raw)
        runpy.run_path(str(CHECKOUT / "datasets/bronze/rxclass/fetch.py"))["fetch"](context)
        return [json.loads(line) for line in (tmp_path / "classes.jsonl").read_text().splitlines()]

    return rows_from


def listing(items):
    return {"userInput": None, "rxclassDrugInfoList": {"rxclassDrugInfo": items}}


@pytest.mark.parametrize("reply", [{"rxclassDrugInfoList": None}, listing(None)])
def test_a_null_list_means_no_classes(rows_from, reply):
    assert rows_from(reply) == []


def test_a_null_or_absent_detail_is_kept_as_null(rows_from):
    rows = rows_from(listing([ITEM, ITEM | {"rxclassMinConceptItem": {"classId": "D"}}]) | {"error": None})
    assert [{name: value for name, value in row.items() if value is not None} for row in rows] == [
        {"asked_rxcui": "1", "rxcui": "2", "class_id": "C", "class_type": "EPC", "rela_source": "FDASPL"},
        {"asked_rxcui": "1", "rxcui": "2", "class_id": "D", "rela_source": "FDASPL"},
    ]


@pytest.mark.parametrize(
    "item",
    [
        None,
        ITEM | {"minConcept": None},
        ITEM | {"minConcept": {"rxcui": None}},
        ITEM | {"rxclassMinConceptItem": None},
        ITEM | {"rxclassMinConceptItem": CLASS | {"classId": None}},
    ],
)
def test_an_item_without_a_concept_or_a_class_fails_the_load(rows_from, item):
    with pytest.raises(Unavailable, match="reply for rxcui 1 has an item without its rxcui or classId"):
        rows_from(listing([ITEM, item]))


def test_a_null_reply_is_retried_and_then_fails(rows_from):
    with pytest.raises(Unavailable, match="not with data, 5 times"):
        rows_from(None)
