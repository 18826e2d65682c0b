"""A bronze dataset's source, as rows that are ready to check and write."""

import re
from tempfile import TemporaryDirectory

from pyspark.sql import SparkSession
from requests import JSONDecodeError

from medallion_lake.errors import LakeError, Unavailable
from medallion_lake.files import Folder
from runtime.bronze.context import FetchContext
from runtime.bronze.download import is_folder
from runtime.bronze.formats.avro_file import as_parquet
from runtime.bronze.formats.detect import is_avro
from runtime.bronze.raw import STAGING, RawFiles, gathering_place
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
        with gathering_place(raw) as place, TemporaryDirectory() as on_driver:
            files = _fetch(spark, spec, source, run, place, on_driver)
            files.keep(raw)
        with files.blaming_the_site():
            names = sorted(files.urls)
            members = list_members(files.stored, source["reading"])
            source_file = f"{raw_path}/{names[0] if len(names) == 1 and not source['fetch'] else ''}"
            candidates = []
            for table in spec["tables"]:
                chosen = choose(members, table["files"], len(spec["tables"]) == 1, table["optional"])
                avro, folder = (Folder(spark, f"{raw.path}/{STAGING}/{table['name']}{end}") for end in (".avro", ""))
                chosen = [as_parquet(spark, each, avro) if is_avro(each) else each for each in chosen]
                staging = Staging(spark, run, source["reading"], folder)
                rows = staging.rows(chosen, table["columns"], [*(member.name for member in members), *names])
                candidates.append(Candidate(table, rows, source_file))
        take(candidates)
        return {}
    finally:
        raw.delete(STAGING)


def _fetch(spark: SparkSession, spec: JobSpec, source: SourceSpec, run: Run, place: str, on_driver: str) -> RawFiles:
    url, code, secrets = run.source or source["url"], source["fetch"], Secrets(source["secrets"], run.secret)
    http = Http(source["url"], source["headers"], secrets.value, run.progress, source["requests_per_second"])
    # A folder, such as a sample or a kept raw run, holds what fetch.py would have saved.
    if not code or (run.source and is_folder(run.source)):
        files = RawFiles(place, http)
        files.download(url)
        return files
    # The script is given its files' paths, and may read or change them.
    files = RawFiles(on_driver, http)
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
