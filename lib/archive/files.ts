import { readdirSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { minimatch } from "minimatch";
import { LakeError, UsageError } from "../errors";
import { count } from "../format";
import { datesOfPaths } from "./named-dates";
import type { Archive } from "./snapshots";

const HIDDEN = /(^|\/)(\.|_[^/=]*(\/|$))|_\$folder\$$/;

/** Folders, files, globs or S3 prefixes. The files that have one date are one snapshot. */
export async function filesArchive(
  places: string[],
  format?: string,
  byTime = false,
): Promise<Archive & { undated: string[] }> {
  const files = [...new Set((await Promise.all(places.map(filesAt))).flat())].sort();
  if (!files.length) throw new UsageError(`There is no file in ${places.join(", ")}. Check the path.`);
  // A lone snapshot's date may be in the name of the folder that all its files share.
  const tries = [sharedFolder(files), sharedFolder([sharedFolder(files).slice(0, -1)])];
  for (const top of tries) {
    const dates = datesOfPaths(
      files.map((file) => file.slice(top.length)),
      format,
      byTime,
    );
    if (!dates.size) continue;
    const byDate = new Map<string, string[]>();
    for (const [path, date] of dates) byDate.set(date, [...(byDate.get(date) ?? []), top + path]);
    const snapshots = [...byDate].map(([date, own]) => {
      const named = own.map((file) => [file.slice(sharedFolder(own).length), file]);
      return [date, { url: null, files: Object.fromEntries(named) }];
    });
    const undated = files.filter((file) => !dates.has(file.slice(top.length)));
    const note = `Passed over ${count(undated.length, "file")} with no date in the name, such as ${undated[0]}.`;
    return { snapshots: Object.fromEntries(snapshots), notes: undated.length ? [note] : [], undated };
  }
  throw new UsageError(
    `No name has a date${format ? ` as ${format}` : ""}, such as ${files[0]}. Say how it is written with --date-format, such as yyMMdd.`,
  );
}

/** With its last slash. */
export function sharedFolder([first = "", ...others]: string[]): string {
  let folder = first.replace(/[^/]*$/, "");
  while (others.some((file) => !file.startsWith(folder))) folder = folder.replace(/[^/]*\/$/, "");
  return folder;
}

async function filesAt(place: string): Promise<string[]> {
  const isOnS3 = place.startsWith("s3://");
  const whole = isOnS3 ? place : resolve(place);
  const found = isOnS3 ? undefined : statSync(whole, { throwIfNoEntry: false });
  if (found?.isFile()) return [whole];
  const wild = found ? -1 : place.search(/[*?[{]/);
  if (!found && !isOnS3 && wild < 0) throw new UsageError(`${whole} does not exist. Check the path.`);
  const fixed = wild < 0 ? place : place.slice(0, wild).replace(/[^/]*$/, "");
  const files = isOnS3 ? await onS3(fixed) : onDisk(resolve(fixed));
  const top = isOnS3 ? fixed.replace(/[^/]*$/, "") : join(resolve(fixed), "/");
  const pattern = place.slice(fixed.length).replace(/\/$/, "");
  return files.filter((file) => {
    const path = file.slice(top.length);
    return !HIDDEN.test(path) && (wild < 0 || minimatch(path, pattern) || minimatch(path, `${pattern}/**`));
  });
}

function onDisk(folder: string): string[] {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) return [];
  return readdirSync(folder)
    .filter((name) => !name.startsWith("."))
    .map((name) => join(folder, name))
    .flatMap((path) => (statSync(path, { throwIfNoEntry: false })?.isFile() ? [path] : onDisk(path)));
}

/** All under a folder, or else all that begin so. */
export async function onS3(address: string): Promise<string[]> {
  const [{ S3Client, paginateListObjectsV2 }, { clientOptions }, { awsError }, { s3Options }] = await Promise.all([
    import("@aws-sdk/client-s3"),
    import("../aws-clients"),
    import("../aws-errors"),
    import("../warehouse/s3"),
  ]);
  const [, Bucket = "", Prefix = ""] = /^s3:\/\/([^/]*)\/?(.*)$/s.exec(address) ?? [];
  const region = await new S3Client().config.region().catch(() => "us-east-1");
  const client = new S3Client({ ...clientOptions(region), ...s3Options(), followRegionRedirects: true });
  const keys: string[] = [];
  try {
    for await (const { Contents = [] } of paginateListObjectsV2({ client }, { Bucket, Prefix }))
      keys.push(...Contents.flatMap(({ Key }) => (Key && !Key.endsWith("/") ? [Key] : [])));
  } catch (error) {
    throw new LakeError(`${address} could not be listed. ${awsError(error).message}`);
  }
  const inFolder = keys.filter((key) => key.startsWith(`${Prefix}/`));
  return (inFolder.length ? inFolder : keys).map((key) => `s3://${Bucket}/${key}`);
}
