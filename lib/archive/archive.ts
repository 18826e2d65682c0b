// Lists the dated snapshots of an archive, for `lake backfill` and `lake add`.
import { isRemote } from "../config/spec/source-spec";
import { formatMoment } from "../dates";
import { UsageError } from "../errors";
import { formatDate } from "./date-format";
import { filesArchive } from "./files";
import { gitArchive } from "./git";
import type { Archive } from "./snapshots";

export interface ArchiveOptions {
  git?: string;
  files?: string[];
  url?: string;
  from?: string;
  to?: string;
  every?: string;
  dateFormat?: string;
  /** Whether snapshots are identified by a timestamp instead of a date. */
  byTime?: boolean;
}

export const DATE_PLACEHOLDER = /\{date(?::([^}]*))?\}/g;

/** Returns the snapshots in date order. The folder `scratch` must exist for as long as they are being read. */
export async function listArchive(options: ArchiveOptions, scratch: string): Promise<Archive> {
  const now = new Date().toISOString();
  const today = now.slice(0, 10);
  const { git, files, from = "", to = "9999", dateFormat, byTime = false } = options;
  if (from.slice(0, to.length) > to) throw new UsageError(`--from ${from} is after --to ${to}. Swap them.`);
  if (options.every && !options.url) throw new UsageError("--every is for --url. Leave it out.");
  if (dateFormat && !files) throw new UsageError("--date-format is for --files. Leave it out.");
  const isWanted = (date: string) => !(Date.parse(date) < Date.parse(from)) && date.slice(0, to.length) <= to;
  let archive: Archive;
  if (git) archive = gitArchive(git, scratch, isWanted, byTime);
  else if (files) archive = await filesArchive(files, dateFormat, byTime);
  else {
    const end = to.length === 10 ? `${to}T23:59:59.999Z` : to;
    const endsInPast = end < now;
    archive = urlArchive(options, endsInPast ? end : now);
  }
  const { snapshots, notes } = archive;
  const chosen = Object.entries(snapshots)
    .filter(([date]) => isWanted(date))
    .sort(([a], [b]) => (a < b ? -1 : 1));
  const [lastDate, lastSnapshot] = chosen.at(-1) ?? [];
  if (!lastDate) throw new UsageError("The archive has no snapshot for those dates. Check --from and --to.");
  if (lastDate > now)
    throw new UsageError(
      `${Object.keys(lastSnapshot?.files ?? {})[0]} is dated ${lastDate}, which is in the future. Give --to ${today}${files ? ", or --date-format" : ""}.`,
    );
  return { snapshots: Object.fromEntries(chosen), notes };
}

const INTERVALS: Record<string, [days: number, months: number]> = {
  h: [1 / 24, 0],
  d: [1, 0],
  w: [7, 0],
  m: [0, 1],
  q: [0, 3],
  y: [0, 12],
};

function urlArchive({ url = "", from, every = "day", byTime }: ArchiveOptions, to: string): Archive {
  if (!isRemote(url) || !url.match(DATE_PLACEHOLDER))
    throw new UsageError("Give --url an http(s):// or s3:// URL with a date in it, such as {date:yyyy-MM-dd}.");
  if (!from) throw new UsageError("--url needs --from, the first date to download.");
  const [, multiple = "1", unit = ""] = /^([1-9]\d{0,3})? ?(?:([hdwmqy])(?:(?:our|ay|eek|onth|uarter|ear)s?)?)?$/.exec(
    every,
  ) ?? ["", "0"];
  const [days = 0, months = 0] = (INTERVALS[unit || "d"] ?? []).map((size) => size * Number(multiple));
  if (!days && !months)
    throw new UsageError(
      `--every "${every}" is not a valid interval. Write day, week, month, quarter, year, or a multiple such as 14d.`,
    );
  if (unit === "h" && !byTime)
    throw new UsageError('--every accepts hours only for a history with "grain": "timestamp".');
  const [year = 0, month = 0, day = 0] = from.slice(0, 10).split("-").map(Number);
  const timeOfDay = byTime ? Date.parse(from) - Date.parse(from.slice(0, 10)) : 0;
  const byUrl = new Map<string, string>();
  for (let step = 0; ; step++) {
    // If a month is too short for the starting day, its last day is used.
    const lastDay = months ? new Date(Date.UTC(year, month + step * months, 0)).getUTCDate() : day;
    const moment =
      Date.UTC(year, month - 1 + step * months, Math.min(day, lastDay)) +
      timeOfDay +
      Math.round(step * days * 86_400_000);
    const date = formatMoment(moment);
    if (moment > Date.parse(to)) break;
    const datedUrl = url.replace(DATE_PLACEHOLDER, (_, format = "yyyy-MM-dd") => formatDate(date, format));
    // Several dates may produce the same URL, as with a monthly file. Each URL is downloaded once.
    if (!byUrl.has(datedUrl)) byUrl.set(datedUrl, date);
  }
  return { snapshots: Object.fromEntries([...byUrl].map(([url, date]) => [date, { url, files: {} }])), notes: [] };
}
