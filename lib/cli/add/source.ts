import { existsSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { type ArchiveOptions, DATE_PLACE } from "../../archive/archive";
import { filesArchive, sharedFolder } from "../../archive/files";
import type { Archive } from "../../archive/snapshots";
import type { Profile } from "../../backends/local/profile";
import { isRemote } from "../../config/spec/source-spec";
import { UsageError } from "../../errors";
import { shellWords } from "../../format";
import { openArchive } from "../backfill/options";

const ABOUT = /\/(readme|licen)[^/]*$/i;

interface Examined {
  /** For source_url. */
  url: string;
  profile: Profile;
  /** The options of `lake backfill`, if it is an archive. */
  archive?: string;
}

type Profiler = (url: string, snapshots?: Archive["snapshots"]) => Promise<Profile>;

/** A folder of dated files is an archive if its keys recur from date to date, and otherwise one snapshot in parts. */
export async function examine(
  source: string | undefined,
  options: ArchiveOptions & { key?: string[] },
  profiler: Profiler,
): Promise<Examined> {
  const { git, files, url: template, key } = options;
  if (Boolean(source) === Boolean(git || files || template))
    throw new UsageError("Give one source: a file, a folder or an address, or else --git, --files or --url.");
  if (!source) return ofArchive(options, profiler);
  if (source.match(DATE_PLACE)) return ofArchive({ ...options, url: source }, profiler);
  const url = isRemote(source) ? source : resolve(source);
  const isMissing = !isRemote(url) && !existsSync(url);
  if (options.dateFormat || (isMissing && source.includes("*")))
    return ofArchive({ ...options, files: [source] }, profiler);
  if (isMissing) throw new UsageError(`${url} does not exist. Check the path.`);
  if (key && (isRemote(url) ? /^s3:.*\/$/.test(url) : statSync(url).isDirectory())) {
    const dated = await filesArchive([url]).catch(() => undefined);
    const isDated = Object.keys(dated?.snapshots ?? {}).length > 1 && dated?.undated.every((file) => ABOUT.test(file));
    const found = isDated
      ? await ofArchive({ ...options, files: [source] }, profiler).catch(() => undefined)
      : undefined;
    if (found?.profile.tables.some((table) => table.key && table.key_recurs)) return found;
  }
  return { url, profile: await profiler(url) };
}

async function ofArchive(options: ArchiveOptions, profiler: Profiler): Promise<Examined> {
  const { snapshots } = await openArchive(options);
  const address = (date?: string | null) => {
    const { url, files } = snapshots[date ?? ""] ?? Object.values(snapshots).at(-1) ?? { files: {} };
    const [first = "", other] = Object.values<string>(files);
    return options.git ? resolve(options.git) : (url ?? (other ? sharedFolder(Object.values(files)) : first));
  };
  const profile = await profiler(address(), snapshots);
  // The other snapshots' files have other names, which no pattern need match.
  for (const table of profile.tables) table.files = profile.members.filter((file) => table.files.includes(file));
  const { git, files, url, from, to, every, dateFormat } = options;
  const flags = Object.entries({ git, files, url, from, to, every, "date-format": dateFormat });
  const words = flags.flatMap(([flag, value]) => (value ? [`--${flag}`, value].flat() : []));
  const archive = shellWords([...words, ...(Object.keys(profile.unreadable).length ? ["--skip-failed"] : [])]);
  return { url: address(profile.latest), profile, archive };
}
