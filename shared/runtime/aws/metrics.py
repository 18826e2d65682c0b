"""Publishes a load's metrics to CloudWatch."""

import logging

import boto3
from botocore.exceptions import BotoCoreError, ClientError

from runtime.result import JobResult

log = logging.getLogger(__name__)


def publish_metrics(namespace: str, result: JobResult) -> None:
    """
    The load has already ended, so a failure here is only logged. lib/stacks/pipeline/monitoring.ts charts the metrics.
    """
    values = {"Duration": result["seconds"], "Failed": int(result["status"] == "failed")}
    if result["rows"] is not None:
        values |= {"Rows": result["rows"], "RejectedRows": sum(table["quarantined"] for table in result["tables"])}
    if "new" in result:
        values["Changes"] = result["new"] + result["changed"] + result["expired"]
    put_metrics(namespace, result["id"], values)


def put_metrics(namespace: str, dataset: str, values: dict[str, float]) -> None:
    data = [
        {
            "MetricName": name,
            "Dimensions": [{"Name": "Dataset", "Value": dataset}],
            "Value": value,
            "Unit": "Seconds" if name in ("Duration", "SecondsBehind") else "Count",
        }
        for name, value in values.items()
    ]
    try:
        boto3.client("cloudwatch").put_metric_data(Namespace=namespace, MetricData=data)
    except (BotoCoreError, ClientError) as error:
        log.warning("The metrics could not be published: %s", error)
