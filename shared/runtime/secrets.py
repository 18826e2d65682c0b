"""Resolves the secrets that config refers to as `{{secret:NAME}}`. A value is sent in requests and never stored."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from urllib.parse import quote, quote_plus

from medallion_lake.errors import LakeError, MissingSecret

SECRET_REFERENCE = re.compile(r"\{\{secret:([^{}]+)\}\}")


def read_secret_from_environment(name: str, variable: str) -> str:
    if not os.environ.get(variable):
        raise MissingSecret(f'The secret "{name}" is not set. Put its value in the environment variable {variable}.')
    return os.environ[variable]


@dataclass
class Secrets:
    """The secrets of one dataset. Each secret is read once and then cached."""

    variables: dict[str, str]
    """Maps each secret's name to the environment variable that holds its value in a local run."""
    read_secret: Callable[[str, str], str]
    _values: dict[str, str] = field(default_factory=dict, repr=False)

    def value(self, name: str) -> str:
        if name not in self.variables:
            raise LakeError(
                f'The secret "{name}" is not declared by this dataset. List it under "secrets" in config.json.'
            )
        if name not in self._values:
            self._values[name] = self.read_secret(name, self.variables[name]).strip()
        return self._values[name]

    def redact(self, text: str) -> str:
        """Replaces the value of each secret that has been read with `***`, also where the value is escaped."""
        for value in filter(None, self._values.values()):
            for form in (value, quote(value, safe=""), quote(value), quote_plus(value), repr(value)[1:-1]):
                text = text.replace(form, "***")
        return text


def substitute_secrets(text: str, value_of: Callable[[str], str]) -> str:
    return SECRET_REFERENCE.sub(lambda match: value_of(match[1]), text)
