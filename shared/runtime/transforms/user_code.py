"""Loads a user's transform.sql, transform.py or fetch.py, and reports errors with their line in that file."""

import base64
import linecache
import re
import sys
import traceback
from collections.abc import Callable
from types import ModuleType
from typing import Any

from medallion_lake.errors import LakeError, describe_error
from runtime.spec import UserCode
from runtime.transforms.user_modules import IN_ARCHIVE, make_importable


def load_user_function(code: UserCode, name: str, signature: str, warn: Callable[[str], None]) -> Callable[..., Any]:
    file, text = code["file"], code["text"]
    make_importable(code["modules"], warn)
    linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
    module = sys.modules["user_code"] = ModuleType("user_code")
    try:
        exec(compile(text, file, "exec"), vars(module))
    finally:
        # Executors cannot import this module. Once it is not importable here either, its functions are pickled by
        # value.
        del sys.modules["user_code"]
    function: Callable[..., Any] | None = getattr(module, name, None)
    if not callable(function):
        raise LakeError(f"Define a function {name}{signature}.")
    return function


def locate_error(code: UserCode, error: BaseException, prefix: str = "") -> LakeError:
    """Returns the error as a LakeError that names the user's file and quotes the line, if the line is known."""
    message = describe_error(error)
    file, line = _find_error_line(code, error)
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


def _find_error_line(code: UserCode, error: BaseException) -> tuple[str, int | None]:
    """Returns the file and line of the innermost frame in the user's script or in one of the project's modules."""
    if code["language"] == "sql":
        match = re.search(r"\bline (\d+),? pos", str(error))
        return code["file"], int(match[1]) if match else None
    frames = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    # A UDF's traceback arrives from an executor, as text.
    frames += [(file, int(line)) for file, line in re.findall(r'File "([^"]*)", line (\d+)', str(error))]
    if isinstance(error, SyntaxError):
        frames.append((error.filename or "", error.lineno))
    frames = [(IN_ARCHIVE.sub("", file), line) for file, line in frames]
    user_frames = [(file, line) for file, line in frames if file == code["file"] or file in code["modules"]]
    return user_frames[-1] if user_frames else (code["file"], None)
