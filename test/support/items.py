"""Configures a project with the history gold/items, whose key is `k` and whose value is `v`."""

BRONZE, SILVER, GOLD = "bronze/items", "silver/clean", "gold/items"


def configure(project, source=BRONZE, sql=None, dataset=GOLD, **history):
    if not (project.folder / "datasets" / BRONZE / "config.json").exists():
        project.add(BRONZE, source_url="items.csv")
    files = {"transform.sql": sql} if sql else None
    project.add(dataset, files, source_datasets=[source], temporal_config={"business_key": "k", **history})


def describe_versions(project, dataset=GOLD):
    """
    Returns each version as its key, its value and its start, such as "1 a 01-05" or "1 a 01-05 15:00".

    If a version ends with no next version, or with a gap before it, its last day is added: "1 a 01-05..01-07".
    """
    rows = project.table(dataset).selectExpr(
        "k",
        "v",
        "replace(date_format(active_from, 'MM-dd HH:mm'), ' 00:00') AS start",
        "date_format(active_to, 'MM-dd') AS last_day",
        "active_from",
        "status",
        "unix_millis(timestamp(lead(active_from) OVER (PARTITION BY k ORDER BY active_from)))"
        " - unix_millis(timestamp(active_to)) - if(typeof(active_to) = 'date', 86400000, 1) AS gap",
    )
    versions = []
    for row in rows.sort("k", "active_from").collect():
        assert row.gap is None or row.gap >= 0, f"versions of {row.k} overlap"
        ends = row.status != "current" and row.gap != 0
        versions.append(f"{row.k} {row.v} {row.start}{f'..{row.last_day}' if ends else ''}")
    return versions
