/** Finds the files that a run reads in place of a dataset's source: those of --source, and samples. */
import { existsSync, readdirSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import type { Source } from "../backends/backend";
import { type Dataset, jobIdOf } from "../config/dataset";
import { sqlName } from "../config/names";
import type { Project } from "../config/project";
import { subfolders } from "../config/read/find-datasets";
import { namesWholeDataset, requireDatasets } from "../config/references";
import { hasLocalSource, isRemote, sourceLocation, withSubfolder } from "../config/spec/source-spec";
import { isDate } from "../dates";
import { UsageError } from "../errors";

/** Parses the --source options, and returns the sources by dataset id. */
export function parseSources(project: Project, running: Dataset[], options: string[]): Map<string, Source> {
  const sources = new Map<string, Source>();
  for (const option of options) {
    const [, name, location] = /^([\w/.-]+)=(.+)$/s.exec(option) ?? [];
    if (!name || !location)
      throw new UsageError("Write --source as <dataset>=<path or URL>, such as prices=./prices.csv.");
    const candidates = project.datasets.filter(({ layer }) => layer === "bronze" || name.includes("/"));
    const named = requireDatasets(candidates, name);
    const [first] = named;
    const isWholeDataset = namesWholeDataset(name, first);
    const id = isWholeDataset ? jobIdOf(first) : first.id;
    if (first.layer !== "bronze")
      throw new UsageError(`--source is for bronze datasets, and ${id} reads other datasets.`);
    if (first.config.kafka)
      throw new UsageError(`--source is for files, and ${id} reads Kafka. Change kafka.bootstrap_servers.`);
    if (first.config.incoming_files && /^https?:/.test(location))
      throw new UsageError(`${id} reads incoming files, so --source must be a folder or an s3:// URL.`);
    const datasets = named.filter((dataset) => running.includes(dataset));
    if (!datasets.length)
      throw new UsageError(`--source names ${id}, which is not in this run. Add it to the datasets to run.`);
    // A shell does not expand ~ after the equals sign.
    const url = isRemote(location) ? location : resolve(location.replace(/^~(?=\/)/, homedir));
    for (const dataset of datasets) {
      if (sources.has(dataset.id))
        throw new UsageError(`--source names ${dataset.id} twice. Give one file, or a folder that holds them all.`);
      if (!isRemote(url) && !existsSync(url))
        throw new UsageError(`--source ${name}: ${url} does not exist. Check the path.`);
      const isShared = isWholeDataset || hasFilesOf(url, otherMembers(project, dataset));
      sources.set(dataset.id, { url: isShared ? requireMemberSource(dataset, url) : url, sample: false });
    }
  }
  return sources;
}

/** Returns whether a file or folder holds a member's rows. Its name must be the table's, apart from extensions. */
export function isNamedAfterTable({ tables, config }: Dataset, fileName: string): boolean {
  const sourceName = config.database?.table?.replace(/["`]/g, "");
  const names = [tables[0]?.key, sourceName].flatMap((name) => (name ? sqlName(name).toLowerCase() : []));
  const stem = sqlName(fileName)
    .toLowerCase()
    .replace(/(\.(csv|tsv|txt|jsonl?|ndjson|parquet|avro|xlsx?|xml|gz|bz2|xz|zst|zip))+$/, "");
  return names.includes(stem);
}

/** Returns the other members of a member's many-table dataset. */
export const otherMembers = ({ datasets }: Project, member: Dataset): Dataset[] =>
  datasets.filter((other) => other !== member && other.parent && other.parent.id === member.parent?.id);

function hasFilesOf(location: string, members: Dataset[]): boolean {
  if (!members[0]?.config.database || isRemote(location) || !statSync(location).isDirectory()) return false;
  return readdirSync(location).some((name) => members.some((member) => isNamedAfterTable(member, name)));
}

/** Returns a member's part of a folder that has the files of all tables, or undefined if the folder lacks it. */
function findMemberSource(member: Dataset, folder: string): string | undefined {
  if (member.config.incoming_files) return withSubfolder(folder, member.config);
  if (isRemote(folder) || !statSync(folder).isDirectory()) return undefined;
  const [name, second] = readdirSync(folder).filter((entry) => isNamedAfterTable(member, entry));
  if (second) throw new UsageError(`${folder} has both ${name} and ${second} for ${member.id}. Keep one of the two.`);
  return name && join(folder, name);
}

function requireMemberSource(member: Dataset, folder: string): string {
  const source = findMemberSource(member, folder);
  if (source) return source;
  throw new UsageError(
    `--source has no file for ${member.id}. Give a folder on this disk that has a file such as ${member.tables[0]?.key}.csv for each table, or name one table, as in --source ${member.name}=<path or URL>.`,
  );
}

const sampleFolder = (dataset: Dataset, date = "") => join(dataset.folder, "sample", date);

function findSample(dataset: Dataset, date?: string): string | undefined {
  const folder = sampleFolder(dataset, date);
  const sample = dataset.parent ? findMemberSource(dataset, folder) : folder;
  return sample && existsSync(sample) ? sample : undefined;
}

export const sampleDates = (dataset: Dataset): string[] =>
  subfolders(sampleFolder(dataset)).filter((date) => isDate(date) && findSample(dataset, date));

/**
 * Returns the latest sample as of the date, or else the first sample. A dataset without a sample reads its source if
 * the source is a local file, and is otherwise skipped. Nothing is downloaded.
 */
export function sampleSource(dataset: Dataset, date: string): Source {
  const dates = sampleDates(dataset);
  const sampleDate = dates.findLast((candidate) => candidate <= date) ?? dates[0];
  if (existsSync(sampleFolder(dataset))) return { url: findSample(dataset, sampleDate) ?? null, sample: true };
  return { url: hasLocalSource(dataset) && !dataset.fetch ? sourceLocation(dataset) : null, sample: false };
}
