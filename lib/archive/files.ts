import { readdirSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { minimatch } from "minimatch";
import { LakeError, UsageError } from "../errors";
import { formatCount } from "../format";
import { parsePathDates } from "./named-dates";
import type { Archive } from "./snapshots";

const HIDDEN = /(^|\/)(\.|_[^/=]*(\/|$))|_\$folder\$$/;

/** Lists an archive of folders, files, globs or S3 prefixes. Files with the same date form one snapshot. */
export async function filesArchive(
  locations: string[],
  format?: string,
  byTime = false,
): Promise<Archive & { undated: string[] }> {
  const files = [...new Set((await Promise.all(locations.map(listLocation))).flat())].sort();
  if (!files.length) throw new UsageError(`There is no file in ${locations.join(", ")}. Check the path.`);
  // If there is only one snapshot, its date may be in the name of the folder that contains all the files.
  const candidateRoots = [commonFolder(files), commonFolder([commonFolder(files).slice(0, -1)])];
  for (const root of candidateRoots) {
    const dates = parsePathDates(
      files.map((file) => file.slice(root.length)),
      format,
      byTime,
    );
    if (!dates.size) continue;
    const byDate = new Map<string, string[]>();
    for (const [path, date] of dates) byDate.set(date, [...(byDate.get(date) ?? []), root + path]);
    const snapshots = [...byDate].map(([date, snapshotFiles]) => {
      const named = snapshotFiles.map((file) => [file.slice(commonFolder(snapshotFiles).length), file]);
      return [date, { url: null, files: Object.fromEntries(named) }];
    });
    const undated = files.filter((file) => !dates.has(file.slice(root.length)));
    const note = `Skipped ${formatCount(undated.length, "file")} with no date in the name, such as ${undated[0]}.`;
    return { snapshots: Object.fromEntries(snapshots), notes: undated.length ? [note] : [], undated };
  }
  throw new UsageError(
    `No file name contains a date${format ? ` in the format ${format}` : ""} (the first file is ${files[0]}). Set the format with --date-format, such as yyMMdd.`,
  );
}

/** Returns the deepest folder that contains all the paths, with a trailing slash. */
export function commonFolder([first = "", ...others]: string[]): string {
  let folder = first.replace(/[^/]*$/, "");
  while (others.some((file) => !file.startsWith(folder))) folder = folder.replace(/[^/]*\/$/, "");
  return folder;
}

async function listLocation(location: string): Promise<string[]> {
  const isOnS3 = location.startsWith("s3://");
  const absolute = isOnS3 ? location : resolve(location);
  const stats = isOnS3 ? undefined : statSync(absolute, { throwIfNoEntry: false });
  if (stats?.isFile()) return [absolute];
  const globStart = stats ? -1 : location.search(/[*?[{]/);
  if (!stats && !isOnS3 && globStart < 0) throw new UsageError(`${absolute} does not exist. Check the path.`);
  const literalPrefix = globStart < 0 ? location : location.slice(0, globStart).replace(/[^/]*$/, "");
  const files = isOnS3 ? await listS3Objects(literalPrefix) : listFolder(resolve(literalPrefix));
  const root = isOnS3 ? literalPrefix.replace(/[^/]*$/, "") : join(resolve(literalPrefix), "/");
  const pattern = location.slice(literalPrefix.length).replace(/\/$/, "");
  return files.filter((file) => {
    const path = file.slice(root.length);
    return !HIDDEN.test(path) && (globStart < 0 || minimatch(path, pattern) || minimatch(path, `${pattern}/**`));
  });
}

function listFolder(folder: string): string[] {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) return [];
  return readdirSync(folder)
    .filter((name) => !name.startsWith("."))
    .map((name) => join(folder, name))
    .flatMap((path) => (statSync(path, { throwIfNoEntry: false })?.isFile() ? [path] : listFolder(path)));
}

/** Lists the objects in an S3 folder. If there is no such folder, lists the objects that have the URL as a prefix. */
export async function listS3Objects(url: string): Promise<string[]> {
  const [{ S3Client, paginateListObjectsV2 }, { clientOptions }, { awsError }, { s3Options }] = await Promise.all([
    import("@aws-sdk/client-s3"),
    import("../aws-clients"),
    import("../aws-errors"),
    import("../warehouse/s3"),
  ]);
  const [, Bucket = "", Prefix = ""] = /^s3:\/\/([^/]*)\/?(.*)$/s.exec(url) ?? [];
  const region = await new S3Client().config.region().catch(() => "us-east-1");
  const client = new S3Client({ ...clientOptions(region), ...s3Options(), followRegionRedirects: true });
  const keys: string[] = [];
  try {
    for await (const { Contents = [] } of paginateListObjectsV2({ client }, { Bucket, Prefix }))
      keys.push(...Contents.flatMap(({ Key }) => (Key && !Key.endsWith("/") ? [Key] : [])));
  } catch (error) {
    throw new LakeError(`${url} could not be listed. ${awsError(error).message}`);
  }
  const inFolder = keys.filter((key) => key.startsWith(`${Prefix}/`));
  return (inFolder.length ? inFolder : keys).map((key) => `s3://${Bucket}/${key}`);
}
