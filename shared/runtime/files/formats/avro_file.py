"""Avro. Glue has no Python library for it, so Spark rewrites the file as Parquet."""

import re
from uuid import uuid4

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from medallion_lake.errors import LakeError, describe
from medallion_lake.filesystem import Folder, literal_pattern
from medallion_lake.session import WRITE_SETTINGS, with_settings
from runtime.files.storage import StoredFile, chunks_of, file_at, store
from runtime.files.unpack import Member

# Spark passes over a file with such a name, or cannot read it.
_AWKWARD = re.compile(r"/[_.][^/]*$|_$|:(?!//)")


def as_parquet(spark: SparkSession, member: Member, shared: Folder) -> Member:
    """`shared` is a folder that executors can reach. Each writes a file, and their names keep the rows' order."""
    written = Folder(spark, f"{shared.path}/{uuid4().hex}")
    if member.files and not _AWKWARD.search(member.files[0].url):
        file = member.files[0]
    else:
        with member.open() as stream:
            file = store(f"{written.url}.avro", chunks_of(stream))
    try:
        if not _is_whole(spark, file):
            raise LakeError(f"{member.name} is cut off. Fetch it again.")
        reader = spark.read.format("avro").option("datetimeRebaseMode", "CORRECTED")
        with with_settings(spark, WRITE_SETTINGS):
            reader.load(literal_pattern(file.url)).write.parquet(written.path)
    except (PySparkException, Py4JJavaError) as error:
        raise LakeError(f"{member.name} cannot be read as Avro ({describe(error)}). Fetch it again.") from None
    return member.held_in(*(file_at(f"{written.url}/{name}") for name in written.names("part-*")))


def _is_whole(spark: SparkSession, file: StoredFile) -> bool:
    """Each block ends with the marker that ends the header. Spark takes a cut-off file for a shorter one."""
    jvm = spark.sparkContext._jvm
    assert jvm is not None
    avro, settings = jvm.org.apache.avro, spark._jsparkSession.sessionState().newHadoopConf()
    source = avro.mapred.FsInput(jvm.org.apache.hadoop.fs.Path(file.url), settings)
    try:
        header = avro.file.DataFileReader(source, avro.generic.GenericDatumReader()).previousSync()
    finally:
        source.close()
    with file.open() as stream:
        first, last = (stream.read(16) for _ in map(stream.seek, (header - 16, file.size - 16)))
    return first == last
