import { existsSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { type ArchiveOptions, DATE_PLACEHOLDER } from "../../archive/archive";
import { commonFolder, filesArchive } from "../../archive/files";
import type { Archive } from "../../archive/snapshots";
import type { Profile } from "../../backends/local/profile";
import { isRemote } from "../../config/spec/source-spec";
import { UsageError } from "../../errors";
import { shellJoin } from "../../format";
import { openArchive } from "../backfill/options";

const README_OR_LICENSE = /\/(readme|licen)[^/]*$/i;

interface InspectedSource {
  /** The value for source_url. */
  url: string;
  profile: Profile;
  /** The options for `lake backfill`, if the source is an archive. */
  archive?: string;
}

type Profiler = (url: string, snapshots?: Archive["snapshots"]) => Promise<Profile>;

/**
 * Profiles the source. A folder of dated files is an archive if the same keys appear on different dates. Otherwise the
 * files are the parts of one snapshot.
 */
export async function inspectSource(
  source: string | undefined,
  options: ArchiveOptions & { key?: string[] },
  profiler: Profiler,
): Promise<InspectedSource> {
  const { git, files, url: template, key } = options;
  if (Boolean(source) === Boolean(git || files || template))
    throw new UsageError("Give one source: a file, a folder or a URL, or else --git, --files or --url.");
  if (!source) return inspectArchive(options, profiler);
  if (source.match(DATE_PLACEHOLDER)) return inspectArchive({ ...options, url: source }, profiler);
  const url = isRemote(source) ? source : resolve(source);
  const isMissing = !isRemote(url) && !existsSync(url);
  if (options.dateFormat || (isMissing && source.includes("*")))
    return inspectArchive({ ...options, files: [source] }, profiler);
  if (isMissing) throw new UsageError(`${url} does not exist. Check the path.`);
  if (key && (isRemote(url) ? /^s3:.*\/$/.test(url) : statSync(url).isDirectory())) {
    const dated = await filesArchive([url]).catch(() => undefined);
    const isDated =
      Object.keys(dated?.snapshots ?? {}).length > 1 && dated?.undated.every((file) => README_OR_LICENSE.test(file));
    const asArchive = isDated
      ? await inspectArchive({ ...options, files: [source] }, profiler).catch(() => undefined)
      : undefined;
    if (asArchive?.profile.tables.some((table) => table.key && table.key_recurs)) return asArchive;
  }
  return { url, profile: await profiler(url) };
}

async function inspectArchive(options: ArchiveOptions, profiler: Profiler): Promise<InspectedSource> {
  const { snapshots } = await openArchive(options);
  const snapshotUrl = (date?: string | null) => {
    const { url, files } = snapshots[date ?? ""] ?? Object.values(snapshots).at(-1) ?? { files: {} };
    const [first = "", other] = Object.values<string>(files);
    return options.git ? resolve(options.git) : (url ?? (other ? commonFolder(Object.values(files)) : first));
  };
  const profile = await profiler(snapshotUrl(), snapshots);
  // The files of the other snapshots have different names, and the generated patterns do not have to match them.
  for (const table of profile.tables) table.files = profile.members.filter((file) => table.files.includes(file));
  const { git, files, url, from, to, every, dateFormat } = options;
  const flags = Object.entries({ git, files, url, from, to, every, "date-format": dateFormat });
  const words = flags.flatMap(([flag, value]) => (value ? [`--${flag}`, value].flat() : []));
  const archive = shellJoin([...words, ...(Object.keys(profile.unreadable).length ? ["--skip-failed"] : [])]);
  return { url: snapshotUrl(profile.latest), profile, archive };
}
