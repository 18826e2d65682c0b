"""Running a user's transform.sql, transform.py or fetch.py, with errors that point into that file."""

import base64
import linecache
import re
import sys
import traceback
from collections.abc import Callable
from types import ModuleType
from typing import Any

from medallion_lake.errors import LakeError, describe
from runtime.spec import UserCode
from runtime.transforms.user_modules import IN_ARCHIVE, make_importable


def function_of(code: UserCode, name: str, signature: str, warn: Callable[[str], None]) -> Callable[..., Any]:
    file, text = code["file"], code["text"]
    make_importable(code["modules"], warn)
    linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
    module = sys.modules["user_code"] = ModuleType("user_code")
    try:
        exec(compile(text, file, "exec"), vars(module))
    finally:
        # Executors cannot import it. Once it is unknown here too, its functions are sent to them whole.
        del sys.modules["user_code"]
    function: Callable[..., Any] | None = getattr(module, name, None)
    if not callable(function):
        raise LakeError(f"Define a function {name}{signature}.")
    return function


def located(code: UserCode, error: BaseException, prefix: str = "") -> LakeError:
    message, (file, line) = describe(error), _place(code, error)
    message = re.sub(r"; line \d+ pos \d+$|\(line \d+, pos \d+\)$", "", message)
    if "TABLE_OR_VIEW_NOT_FOUND" in message:
        message = (
            message.split(" Verify")[0] + " A transform sees the tables of its source_datasets, by their bare names."
        )
    lines = code["text"].splitlines()
    if file != code["file"]:
        lines = base64.b64decode(code["modules"][file]).decode(errors="replace").splitlines()
        file = f"python/{file}"
    if line and line <= len(lines):
        return LakeError(f"{file}:{line}: {message}\n  {line} | {lines[line - 1].strip()[:200]}")
    return LakeError(f"{prefix}{file}{' failed' if prefix else ''}: {message}")


def _place(code: UserCode, error: BaseException) -> tuple[str, int | None]:
    """The innermost line that is the user's, with its file: the code's own, or one of its modules."""
    if code["language"] == "sql":
        found = re.search(r"\bline (\d+),? pos", str(error))
        return code["file"], int(found[1]) if found else None
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    # A UDF's traceback arrives from an executor, as text.
    places += [(file, int(line)) for file, line in re.findall(r'File "([^"]*)", line (\d+)', str(error))]
    if isinstance(error, SyntaxError):
        places.append((error.filename or "", error.lineno))
    places = [(IN_ARCHIVE.sub("", file), line) for file, line in places]
    own = [(file, line) for file, line in places if file == code["file"] or file in code["modules"]]
    return own[-1] if own else (code["file"], None)
