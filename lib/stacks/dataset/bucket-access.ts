/** Grants a job's role access to the lake's bucket: to read the job's inputs, and to write the job's own folders. */
import type { Role } from "aws-cdk-lib/aws-iam";
import { type Dataset, isAdopted, storageIdOf } from "../../config/dataset";
import type { Job } from "../../config/jobs";
import { incomingPath, rawPath, resultsPath, seriesPath, uploadsPath } from "../../config/names";
import type { JobSpec } from "../../config/spec/job-types";
import { allow, type LakeStack } from "../lake-stack";

const WRITE_ACTIONS = [
  "s3:GetObject",
  "s3:PutObject",
  "s3:DeleteObject",
  "s3:AbortMultipartUpload",
  "s3:ListMultipartUploadParts",
];

/** A job that reads more tables of many-table datasets than this may read the other tables of those datasets too. */
const MAX_LISTED_MEMBERS = 10;

/**
 * With more inputs than this, one wildcard covers all series folders. A role can have at most ten managed policies, and
 * they must also hold the statements for the inputs' table folders.
 */
const MAX_LISTED_SERIES = 60;

/** Returns patterns for a folder's contents and for its bare name, which Hadoop checks before it lists the folder. */
const folderKeys = (folder: string) => [folder, `${folder}/*`];

/** Returns the keys that reading a folder takes. */
const readKeys = (folder: string) => [...folderKeys(folder), `${folder}_$folder$`];

/**
 * Returns the keys of the empty marker objects for a folder and its parents: `x_$folder$` in EMRFS, and `x/` in S3A.
 */
function folderMarkers(folder: string): string[] {
  const parts = folder.split("/");
  return parts
    .map((_, index) => parts.slice(0, index + 1).join("/"))
    .flatMap((path) => [`${path}_$folder$`, ...(path === folder ? [] : [`${path}/`]), path]);
}

/** The members of a many-table dataset have folders named `<dataset>.<table>`. This matches them and their markers. */
const memberKeys = (folder: string) => `${folder}.*`;

export function allowBucketAccess(stack: LakeStack, role: Role, job: Job, specs: JobSpec[]): void {
  const keyArns = (keys: string[]) => [...new Set(keys)].map((key) => stack.bucketArn(key));
  const allowRead = (keys: string[]) => allow(role, ["s3:GetObject"], keyArns(keys));
  const hasQuarantine = specs.some(({ tables }) => tables.some(({ quarantine }) => quarantine));
  const isBronze = job.layer === "bronze";
  const ownFolders = ({ id, name }: Job | Dataset) => [
    id,
    resultsPath(id),
    seriesPath(id),
    ...(isBronze ? [rawPath(name)] : []),
    ...(hasQuarantine ? [`quarantine/${id}`] : []),
  ];
  const adopted = job.datasets.filter(isAdopted);

  // ListBucket has no prefix condition, because S3 returns 403 instead of 404 for a missing key if the caller may not
  // list the bucket.
  allow(role, ["s3:ListBucket", "s3:GetBucketLocation"], [stack.bucketArn()]);
  const ownKeys = ownFolders(job).flatMap((folder) => [...folderKeys(folder), ...folderMarkers(folder)]);
  const memberFolders = [resultsPath(job.id), seriesPath(job.id), ...(isBronze ? [rawPath(job.name)] : [])];
  allow(role, WRITE_ACTIONS, keyArns([...ownKeys, ...(job.hasManyTables ? memberFolders.map(memberKeys) : [])]));
  // Each adopted table and each input has its own statement, so that CDK can move statements to another policy when the
  // first is full.
  for (const member of adopted) allow(role, WRITE_ACTIONS, keyArns(ownFolders(member).flatMap(readKeys)));
  // Before Delta creates a table with properties or a description, it checks whether a parent folder is a Delta table.
  if (job.layer === "gold" || specs.some(({ description }) => description))
    allowRead(["", `${job.layer}/`].flatMap((parent) => [`${parent}_delta_log`, `${parent}_delta_log_$folder$`]));

  const inputs = inputFolders(job);
  const readableFolders = [
    ...inputs.tables,
    ...(isBronze ? [uploadsPath(job.name)] : []),
    ...(job.config.incoming_files ? [incomingPath(job.name)] : []),
  ];
  for (const folder of readableFolders) allowRead(readKeys(folder));
  if (isBronze && job.hasManyTables)
    allowRead([memberKeys(uploadsPath(job.name)), ...adopted.map(({ name }) => `${uploadsPath(name)}/*`)]);
  for (const key of inputs.series.length > MAX_LISTED_SERIES ? [seriesPath("*")] : inputs.series) allowRead([key]);
  // The result of a many-table job says which of its tables have failed.
  for (const { id } of job.sources.filter(({ hasManyTables }) => hasManyTables)) allowRead([`${resultsPath(id)}/*`]);
}

/** Returns the folders of the tables that a job reads, and patterns for the series of their datasets. */
function inputFolders({ datasets }: Job): { tables: string[]; series: string[] } {
  const sources = [...new Set(datasets.flatMap((dataset) => dataset.sources))];
  const tables = new Set<string>();
  const series = new Set<string>();
  const hasManyMembers = sources.filter((source) => storageIdOf(source) !== source.id).length > MAX_LISTED_MEMBERS;
  for (const source of sources) {
    const folder = storageIdOf(source);
    const readsWholeDataset = hasManyMembers && folder !== source.id;
    tables.add(readsWholeDataset || folder === source.id ? folder : (source.tables[0]?.path ?? folder));
    series.add(readsWholeDataset ? memberKeys(seriesPath(folder)) : `${seriesPath(source.id)}/*`);
  }
  return { tables: [...tables], series: [...series] };
}
