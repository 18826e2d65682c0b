"""Prints the types of the job spec and the job result as TypeScript, for lib/config/spec/job-types.ts."""

import json
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints, is_typeddict

from local.plan.result import DatasetPlan
from runtime.result import CaseResult, JobResult
from runtime.spec import AcceptSpec, BackfillSpec, CaseSpec, ImportSpec, JobSpec, ManyTableSpec, Selection

_SIMPLE = {str: "string", int: "number", float: "number", bool: "boolean", NoneType: "null", Any: "unknown"}


def to_typescript(annotation: Any, declared: dict[str, str]) -> str:
    """Returns the TypeScript for a Python type, and adds an interface to `declared` for each TypedDict in it."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if is_typeddict(annotation):
        fields = "".join(
            f"  {name}{'' if name in annotation.__required_keys__ else '?'}: {to_typescript(member, declared)};\n"
            for name, member in get_type_hints(annotation).items()
        )
        declared[annotation.__name__] = f"export interface {annotation.__name__} {{\n{fields}}}\n"
        return str(annotation.__name__)
    if origin is Literal:
        return " | ".join(map(json.dumps, arguments))
    if origin in (Union, UnionType):
        return " | ".join(to_typescript(member, declared) for member in arguments)
    if origin is dict:
        return f"Record<string, {to_typescript(arguments[1], declared)}>"
    if origin is list:
        item = to_typescript(arguments[0], declared)
        return f"({item})[]" if get_origin(arguments[0]) in (Union, UnionType) else f"{item}[]"
    return _SIMPLE[annotation]


if __name__ == "__main__":
    interfaces: dict[str, str] = {}
    plans = (BackfillSpec, ImportSpec, AcceptSpec, Selection, DatasetPlan)
    for root_type in (JobSpec, ManyTableSpec, JobResult, CaseSpec, CaseResult, *plans):
        to_typescript(root_type, interfaces)
    print(
        "// Written by `npm run task schemas` from the spec.py and result.py files in shared/, which explain each key."
    )
    print("", *interfaces.values(), sep="\n", end="")
