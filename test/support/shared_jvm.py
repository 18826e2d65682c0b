"""
Runs a JVM that simulated Glue jobs use one after another. Each job has its own Python process and SparkContext.

Each line of standard input has the Spark settings of the next job. In response, this script prints the
environment variables that connect the job to the JVM.
"""

import json
import sys

from pyspark.java_gateway import launch_gateway

gateway = launch_gateway()
jvm, parameters = gateway.jvm, gateway.gateway_parameters
address = {"PYSPARK_GATEWAY_PORT": str(parameters.port), "PYSPARK_GATEWAY_SECRET": parameters.auth_token}
settings = {}
for line in sys.stdin:
    context = getattr(getattr(jvm.org.apache.spark, "SparkContext$"), "MODULE$").getActive()
    if context.isDefined():
        context.get().stop()
    jvm.org.apache.spark.sql.delta.DeltaLog.clearCache()
    # An open file system would keep the last job's credentials.
    jvm.org.apache.hadoop.fs.FileSystem.closeAll()
    for key in settings:
        jvm.java.lang.System.clearProperty(key)
    settings = json.loads(line)
    for key, value in settings.items():
        jvm.java.lang.System.setProperty(key, value)
    print(json.dumps(address), flush=True)
