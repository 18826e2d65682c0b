"""
Runs moto on loopback, and prints its port.

moto executes state machines here. Their waits are a hundred times shorter, and a Wait state lasts at most 1 s.
"""

import json
import logging
import time
from types import SimpleNamespace
from uuid import uuid4

from moto import backends
from moto.core.config import default_user_config
from moto.glue.models import GlueBackend
from moto.server import DomainDispatcherApplication, create_backend_app
from moto.stepfunctions.parser.asl.component.common.retry import retrier_decl
from moto.stepfunctions.parser.asl.component.state.exec.state_task.service import (
    state_task_service_aws_sdk,
    state_task_service_glue,
)
from moto.stepfunctions.parser.asl.component.state.exec.state_task.service.resource import ResourceCondition
from moto.stepfunctions.parser.asl.component.state.exec.state_task.service.state_task_service import StateTaskService
from moto.stepfunctions.parser.asl.component.state.wait.wait_function.wait_function import WaitFunction
from moto.stepfunctions.parser.asl.utils import json_path
from werkzeug.serving import make_server

default_user_config["stepfunctions"]["execute_state_machine"] = True
# moto spells these errors "glue.X", and AWS "Glue.X".
state_task_service_aws_sdk._SERVICE_ERROR_NAMES |= {"glue": "Glue", "s3": "S3"}

_create_table = GlueBackend.create_table


# Glue fills in these two fields, which Trino needs. moto does not.
def create_table(self, database_name, table_name, table_input, *others, **options):
    storage = {"NumberOfBuckets": 0} | table_input.get("StorageDescriptor", {})
    table_input = {"Retention": 0} | table_input | {"StorageDescriptor": storage}
    return _create_table(self, database_name, table_name, table_input, *others, **options)


GlueBackend.create_table = create_table


# AWS capitalises the keys of a service's parameters and replies, and reads an object's body. moto does neither.
def normalise_parameters(self, parameters, **_):
    if isinstance(parameters.get("Body"), dict):
        parameters["Body"] = json.dumps(parameters["Body"])
    if self._get_boto_service_name() == "stepfunctions":
        for key in list(parameters):
            parameters[key[0].lower() + key[1:]] = parameters.pop(key)
        if "stateMachineArn" in parameters:
            parameters.setdefault("name", str(uuid4()))


def normalise_response(self, response, **_):
    for key in list(response) if isinstance(response, dict) else []:
        response[key[0].upper() + key[1:]] = self._from_boto_response_value(response.pop(key))


StateTaskService._normalise_parameters = normalise_parameters
StateTaskService._normalise_response = normalise_response
# On AWS a path without a wildcard or a filter gives one value, where moto gives a list for "$.a[0].b".
json_path._is_singleton_array_access = lambda path: not {"*", "?"} & set(path)
# moto's glue:startJobRun.sync ends by closing a callback endpoint that it makes only for this pattern.
state_task_service_glue._SUPPORTED_INTEGRATION_PATTERNS.add(ResourceCondition.WaitForTaskToken)

retrier_decl.time = SimpleNamespace(sleep=lambda seconds: time.sleep(seconds / 100))
WaitFunction._wait_interval = lambda self, env, wait_seconds: time.sleep(min(wait_seconds / 100, 1))

# moto would otherwise list its own package's folders twice for each request.
moto_modules = list(backends.list_of_moto_modules())
backends.list_of_moto_modules = lambda: moto_modules

logging.getLogger("werkzeug").setLevel(logging.ERROR)
server = make_server("127.0.0.1", 0, DomainDispatcherApplication(create_backend_app), threaded=True)
print(server.server_port, flush=True)
server.serve_forever()
