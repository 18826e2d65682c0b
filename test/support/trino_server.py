"""
Runs Trino, which is Athena's engine, on loopback. Trino finds Delta tables through the Glue and S3 at
AWS_ENDPOINT_URL. The script prints the server's URL, and exits when its standard input is closed.
"""

import json
import os
import sys

from py4j.java_gateway import GatewayParameters, JavaGateway, launch_gateway

endpoint = os.environ["AWS_ENDPOINT_URL"]
CATALOG = {
    "hive.metastore": "glue-v1",
    "hive.metastore.glue.endpoint-url": endpoint,
    "hive.metastore.glue.region": "us-east-1",
    "fs.hadoop.enabled": "false",
    "fs.native-s3.enabled": "true",
    "s3.endpoint": endpoint,
    "s3.region": "us-east-1",
    "s3.path-style-access": "true",
    # This Java has no vector module.
    "parquet.experimental.vectorized-decoding.enabled": "false",
}
OPTIONS = ["-Xmx3g", "-XX:TieredStopAtLevel=1", "-Djdk.attach.allowAttachSelf=true", "-Duser.timezone=UTC"]

java, *jars = json.loads(os.environ["LAKE_TEST_TRINO"])
port = launch_gateway(
    classpath=os.pathsep.join(jars), javaopts=OPTIONS, java_path=java, die_on_exit=True, redirect_stderr=sys.stderr
)
trino = JavaGateway(gateway_parameters=GatewayParameters(port=port, auto_convert=True)).jvm.io.trino
runner = trino.testing.StandaloneQueryRunner(trino.testing.TestingSession.testSessionBuilder().build())
runner.installPlugin(trino.plugin.deltalake.DeltaLakePlugin())
runner.createCatalog("awsdatacatalog", "delta_lake", CATALOG)
print(runner.getCoordinator().getBaseUrl().toString(), flush=True)
sys.stdin.read()
