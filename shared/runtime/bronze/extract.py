"""A bronze dataset's source, as rows that are ready to check and write."""

import re
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from pyspark.sql import SparkSession
from requests import JSONDecodeError

from medallion_lake.errors import LakeError, Unavailable
from medallion_lake.files import Folder
from runtime.bronze.context import FetchContext
from runtime.bronze.download import is_folder
from runtime.bronze.formats.avro_file import as_parquet
from runtime.bronze.formats.detect import is_avro
from runtime.bronze.raw import STAGING, RawFiles
from runtime.bronze.staging import Staging
from runtime.bronze.unpack import choose, list_members
from runtime.bronze.web import Http
from runtime.result import Facts
from runtime.secrets import Secrets
from runtime.spec import JobSpec, Run, SourceSpec
from runtime.steps.inputs import read_inputs
from runtime.steps.parameters import Context
from runtime.steps.source import Candidate, Take
from runtime.user_code import function_of, located


def extract(spark: SparkSession, spec: JobSpec, run: Run, take: Take) -> Facts:
    source = spec["source"]
    assert source
    raw_path = f"{source['raw_path']}/run_id={run.run_id}"
    raw = Folder(spark, run.locate(raw_path))
    try:
        with TemporaryDirectory() as downloads, TemporaryDirectory() as scratch, ExitStack() as reading:
            files = _fetch(spark, spec, source, run, Path(downloads))
            files.keep(raw)
            reading.enter_context(files.blaming_the_site())
            names = sorted(files.urls)
            members = list_members(files.folder, names, source["reading"])
            source_file = f"{raw_path}/{names[0] if len(names) == 1 and not source['fetch'] else ''}"
            candidates = []
            for table in spec["tables"]:
                chosen = choose(members, table["files"], len(spec["tables"]) == 1, table["optional"])
                avro, folder = (Folder(spark, f"{raw.path}/{STAGING}/{table['name']}{end}") for end in (".avro", ""))
                chosen = [as_parquet(spark, each, avro, Path(scratch)) if is_avro(each) else each for each in chosen]
                staging = Staging(spark, run, source["reading"], folder, Path(scratch))
                rows = staging.rows(chosen, table["columns"], [*(member.name for member in members), *names])
                candidates.append(Candidate(table, rows, source_file))
        take(candidates)
        return {}
    finally:
        raw.delete(STAGING)


def _fetch(spark: SparkSession, spec: JobSpec, source: SourceSpec, run: Run, folder: Path) -> RawFiles:
    url, code, secrets = run.source or source["url"], source["fetch"], Secrets(source["secrets"], run.secret)
    files = RawFiles(
        folder, Http(source["url"], source["headers"], secrets.value, run.progress, source["requests_per_second"])
    )
    # A folder, such as a sample or a kept raw run, holds what fetch.py would have saved.
    if not code or (run.source and is_folder(run.source)):
        files.download(url)
        return files
    given = Context.of(spec, run)
    context = FetchContext(url, run.run_date, read_inputs(spark, spec["inputs"], run)[0], files, given.env, given.vars)
    try:
        function_of(code, "fetch", "(context) that saves files", run.warnings.append)(context)
    except (Exception, SystemExit) as error:
        message = secrets.blanked(str(error if isinstance(error, LakeError) else located(code, error)))
        # A reply that is not the JSON which the script expects is, as a rule, an error page.
        kind = Unavailable if isinstance(error, (Unavailable, JSONDecodeError)) else LakeError
        raise kind(re.sub(r"(https?://[^\s?]*)\?[^\s\"']*", r"\1", message)) from None
    if not files.urls:
        raise LakeError(f"{code['file']} saved no file. Call context.save or context.download.")
    return files
