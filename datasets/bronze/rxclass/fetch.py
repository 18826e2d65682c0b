"""Fetches RxClass's classes by ingredient, which takes about 3,000 calls. Fetching by product takes over 21,000."""

import json
from typing import Any

from requests import Response

from runtime.fetch import FetchContext, Unavailable

# Products lead to single ingredients (IN) through their components, and to combinations (MIN) directly.
INGREDIENTS = """
    WITH links AS (SELECT rxcui2 AS source, rela, rxcui1 AS target FROM {rxnrel} WHERE sab = 'RXNORM'),
    concepts AS (SELECT rxcui, tty, suppress, cvf FROM {rxnconso} WHERE sab = 'RXNORM'),
    drugs AS (
        SELECT explode(array(rxcui, target)) AS rxcui
        FROM concepts
        LEFT JOIN links ON source = rxcui AND rela = 'contains'
        WHERE tty IN ('SCD', 'SBD', 'GPCK', 'BPCK') AND suppress = 'N' AND cvf = '4096'
    ),
    reached AS (
        SELECT explode(array(near.target, far.target)) AS rxcui
        FROM drugs
        JOIN links AS near ON near.source = rxcui AND near.rela IN ('consists_of', 'has_ingredients', 'tradename_of')
        LEFT JOIN links AS far ON far.source = near.target
            AND far.rela IN ('has_ingredient', 'has_ingredients', 'has_part')
    )
    SELECT DISTINCT rxcui FROM concepts LEFT SEMI JOIN reached USING (rxcui) WHERE tty IN ('IN', 'MIN')
"""


def fetch(context: FetchContext) -> None:
    tables: dict[str, Any] = {name: context.tables[name] for name in ("rxnconso", "rxnrel")}
    ingredients = sorted(row.rxcui for row in tables["rxnrel"].sparkSession.sql(INGREDIENTS, **tables).collect())
    url = f"{context.url.rstrip('/')}/class/byRxcui.json"

    def fetch_classes(rxcui: str) -> list[dict[str, str | None]]:
        reply = context.get(url, {"rxcui": rxcui}, retry_if=should_retry).json(object_hook=without_nulls)
        return [to_row(rxcui, item) for item in reply.get("rxclassDrugInfoList", {}).get("rxclassDrugInfo", [])]

    with context.save("classes.jsonl") as file:
        for rows in context.in_parallel(fetch_classes, ingredients):
            file.writelines(json.dumps(row) + "\n" for row in rows)


def without_nulls(fields: dict[str, Any]) -> dict[str, Any]:
    """Drops null fields, because the service may either omit a field or return it as null."""
    return {name: value for name, value in fields.items() if value is not None}


def should_retry(response: Response) -> bool:
    """
    Returns whether to retry a response.

    The service throttles with a 403, or with a 200 and {"error": …}. An ingredient without classes gets {}, apart from
    null fields.
    """
    if response.status_code != 200:
        return bool(response.status_code == 403)
    try:
        reply = response.json(object_hook=without_nulls)
    except ValueError:
        return True
    return not isinstance(reply, dict) or not set(reply) <= {"rxclassDrugInfoList", "userInput"}


def to_row(requested_rxcui: str, item: dict[str, Any] | None) -> dict[str, str | None]:
    """
    Converts an item to a row. It keeps its own concept, since a reply also lists salts, combinations and products.
    """
    item = item or {}
    concept, drug_class = item.get("minConcept", {}), item.get("rxclassMinConceptItem", {})
    if not (concept.get("rxcui") and drug_class.get("classId")):
        # Skipping the item would make the history record that the class was removed.
        raise Unavailable(
            f"RxClass's reply for rxcui {requested_rxcui} has an item without its rxcui or classId: "
            f"{json.dumps(item)[:300]}. Try again later, and report it to NLM if it persists."
        )
    return {
        "asked_rxcui": requested_rxcui,
        "rxcui": concept["rxcui"],
        "name": concept.get("name"),
        "tty": concept.get("tty"),
        "class_id": drug_class["classId"],
        "class_name": drug_class.get("className"),
        "class_type": drug_class.get("classType"),
        "rela": item.get("rela") or None,
        "rela_source": item.get("relaSource") or None,
    }
