"""Starts Spark, and makes one small Delta commit to each path on the command line."""

import sys

from pyspark.sql import SparkSession

spark = SparkSession.builder.getOrCreate()
for path in sys.argv[1:]:
    spark.range(3).selectExpr("id", "string(id) AS name").write.format("delta").mode("overwrite").save(path)
