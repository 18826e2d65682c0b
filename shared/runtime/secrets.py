"""Secrets, which config names as `{{secret:NAME}}`. Their values go into a request and nowhere else."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from urllib.parse import quote, quote_plus

from medallion_lake.errors import LakeError, MissingSecret

SECRET = re.compile(r"\{\{secret:([^{}]+)\}\}")


def from_environment(name: str, variable: str) -> str:
    if not os.environ.get(variable):
        raise MissingSecret(f'The secret "{name}" is not set. Put its value in the environment variable {variable}.')
    return os.environ[variable]


@dataclass
class Secrets:
    """One dataset's. Each is looked up once."""

    variables: dict[str, str]
    """Their names, with the environment variables that hold them on a laptop."""
    read_secret: Callable[[str, str], str]
    _values: dict[str, str] = field(default_factory=dict, repr=False)

    def value(self, name: str) -> str:
        if name not in self.variables:
            raise LakeError(f'The secret "{name}" is not one of this dataset. List it under "secrets" in config.json.')
        if name not in self._values:
            self._values[name] = self.read_secret(name, self.variables[name]).strip()
        return self._values[name]

    def blanked(self, text: str) -> str:
        for value in filter(None, self._values.values()):
            for form in (value, quote(value, safe=""), quote(value), quote_plus(value), repr(value)[1:-1]):
                text = text.replace(form, "***")
        return text


def filled(text: str, value_of: Callable[[str], str]) -> str:
    return SECRET.sub(lambda found: value_of(found[1]), text)
