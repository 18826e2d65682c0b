"""
Loads the database of `bench.whole_database` into DuckDB, with dlt's `sql_database` source and its `scd2` strategy.

Usage: `python -m bench.dlt_database <PostgreSQL's port> <DuckDB file> <day>`. PGPASSWORD has the password.
"""

import sys

import dlt
from dlt.sources.sql_database import sql_database
from sqlalchemy import create_engine


def load_day(port: str, file: str, day: int) -> None:
    # dlt keeps a connection open for each table, which is more than SQLAlchemy's pool allows by default.
    engine = create_engine(f"postgresql+psycopg2://lake@127.0.0.1:{port}/postgres", max_overflow=-1)
    source = sql_database(engine, schema="public")
    for resource in source.resources.values():
        resource.apply_hints(write_disposition={"disposition": "merge", "strategy": "scd2"})
    pipeline = dlt.pipeline("shop", destination=dlt.destinations.duckdb(file), dataset_name="history")
    pipeline.run(source)
    with pipeline.sql_client() as client:
        ((closed,),) = client.execute_sql("SELECT count(*) FROM t00 WHERE _dlt_valid_to IS NOT NULL")
    assert closed == 100 * day, "the history has other changes"


if __name__ == "__main__":
    load_day(sys.argv[1], sys.argv[2], int(sys.argv[3]))
