"""Converts Avro files to Parquet with Spark, because Glue has no Python library for Avro."""

import re
from uuid import uuid4

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError, describe_error
from medallion_lake.filesystem import Folder, literal_pattern
from medallion_lake.session import WRITE_SETTINGS, with_settings
from runtime.files.storage import StoredFile, stat_file, stream_chunks, write_file
from runtime.files.unpack import Member

# Spark skips, or fails to read, a file whose name matches this pattern.
_UNREADABLE_NAME = re.compile(r"/[_.][^/]*$|_$|:(?!//)")
_SYNC_MARKER_BYTES = 16


def avro_to_parquet(spark: SparkSession, member: Member, shared: Folder) -> Member:
    """
    Converts the file to Parquet in `shared`, which must be a folder that the executors can reach.

    Each Spark task writes one file, and the order of the file names is the order of the rows.
    """
    output = Folder(spark, f"{shared.path}/{uuid4().hex}")
    if member.files and not _UNREADABLE_NAME.search(member.files[0].url):
        file = member.files[0]
    else:
        with member.open() as stream:
            file = write_file(f"{output.url}.avro", stream_chunks(stream))
    try:
        if not _is_complete(spark, file):
            raise LakeError(f"{member.name} is cut off. Fetch it again.")
        reader = spark.read.format("avro").option("datetimeRebaseMode", "CORRECTED")
        with with_settings(spark, WRITE_SETTINGS):
            reader.load(literal_pattern(file.url)).write.parquet(output.path)
    except (PySparkException, Py4JJavaError) as error:
        raise LakeError(f"{member.name} cannot be read as Avro ({describe_error(error)}). Fetch it again.") from None
    return member.with_files(*(stat_file(f"{output.url}/{name}") for name in output.names("part-*")))


def _is_complete(spark: SparkSession, file: StoredFile) -> bool:
    """
    Returns whether the file ends with the header's sync marker, as every Avro block does.

    Spark reads a truncated file without an error, as if it had fewer rows.
    """
    jvm = spark.sparkContext._jvm
    assert jvm is not None
    avro = jvm.org.apache.avro
    settings = spark._jsparkSession.sessionState().newHadoopConf()
    source = avro.mapred.FsInput(jvm.org.apache.hadoop.fs.Path(file.url), settings)
    try:
        header_end = avro.file.DataFileReader(source, avro.generic.GenericDatumReader()).previousSync()
    finally:
        source.close()
    with file.open() as stream:
        stream.seek(header_end - _SYNC_MARKER_BYTES)
        first_marker = stream.read(_SYNC_MARKER_BYTES)
        stream.seek(file.size - _SYNC_MARKER_BYTES)
        last_marker = stream.read(_SYNC_MARKER_BYTES)
    return first_marker == last_marker
