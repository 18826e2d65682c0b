"""Tests which JDBC driver opens the Spark driver's connection. test_databases.py connects to real databases."""

from unittest.mock import MagicMock

import pytest

from medallion_lake.errors import LakeError
from runtime.sources.database.connection import Database

SPEC = {"url": "jdbc:postgresql://127.0.0.1:9/shop", "user": "lake", "password_secret": None}


def database_with(drivers):
    spark = MagicMock()
    spark.sparkContext._jvm.org.apache.spark.sql.execution.datasources.jdbc.DriverRegistry.get = drivers.get
    return Database(spark, SPEC, secrets=None)


def test_the_connection_comes_from_the_class_that_the_executors_use():
    drivers = {"com.amazon.redshift.jdbc42.Driver": MagicMock(), "org.postgresql.Driver": MagicMock()}
    with database_with(drivers).connect() as connection:
        assert connection is drivers["org.postgresql.Driver"].connect.return_value
    connection.close.assert_called_once()


def test_a_url_that_the_driver_does_not_accept_is_named():
    database = database_with({"org.postgresql.Driver": MagicMock(connect=lambda url, properties: None)})
    with pytest.raises(LakeError, match="does not accept the URL jdbc:postgresql:"), database.connect():
        pass
