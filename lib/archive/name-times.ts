// Parses what may follow the date in a file name: a time of day with its UTC offset, or the number of a part file.
import { UsageError } from "../errors";

// Excludes digits that only look like a time: the year of a second date, or the start of a hash or a UUID.
const NOT_A_TIME = "(?!(?:19|20)\\d\\d[-_./ ]\\d\\d?[-_./ ]\\d)(?![\\da-f]{8})";
const HOURS_AND_MINUTES = "(?<H>[01]\\d|2[0-3])[-_:.h]?(?<M>[0-5]\\d)";
// In 01:15-05:00, the 05 begins an offset.
const SECONDS = "(?:(?!-\\d\\d:\\d\\d|(?<=T\\d{4}|:\\d\\d)-(?:0\\d|1[0-2]))[-_:.]?(?<S>[0-5]\\d))?";

/** Matches the time after a date, if there is one. */
export const TIME = `(?:[-_T /]?${NOT_A_TIME}${HOURS_AND_MINUTES}${SECONDS}(?!\\d))?`;

/** Matches the offset field (XXX) of --date-format. */
export const OFFSET = "Z|[+-](?:0\\d|1[0-4])(?:[-_:]?[0-5]\\d)?";

const FRACTION = "(?:[.,]\\d{1,9}|[-_]\\d{3}(?:\\d{3})?(?=[-+]))?";
const OFFSET_AFTER_TIME = new RegExp(
  `^${FRACTION}(?<label>[-_ ]?(?:UTC|GMT)| |_)?(?<offset>[+-](?<hours>\\d\\d|(?<=(?:UTC|GMT).)\\d)(?:(?<mark>[-_:]?)(?<minutes>00|30|45))?)(?![\\da-z])`,
  "i",
);
const ZONE_NAME = new RegExp(`^${FRACTION}[-_ ]?(?<zone>[ECMP][SD]T|[CEW]ES?T|[BIJK]ST|AE[SD]T)(?![a-zA-Z])`);

/** Returns the minutes by which an offset such as -05:00, +0530 or Z is ahead of UTC. */
export function offsetMinutes(offset: string): number {
  const [, sign, hours = 0, minutes = 0] = /^([+-])(\d\d?)\D?(\d\d)?$/.exec(offset) ?? [];
  return (sign === "-" ? -1 : 1) * (Number(hours) * 60 + Number(minutes));
}

/**
 * Returns the offset that follows a time in a path, or "Z" if there is none. A hyphen and digits may also be a counter
 * or the end of a range. Such a path is rejected, unless --date-format specifies how to read it.
 */
export function offsetAfter(time: RegExpExecArray, hasFormat: boolean): string {
  const [path, rest] = [time.input, time.input.slice(time.index + time[0].length)];
  const zone = ZONE_NAME.exec(rest)?.groups?.zone;
  if (zone && !hasFormat)
    throw new UsageError(
      `${path} names the time zone ${zone}, but only UTC offsets are supported. Rename the files with an offset such as -05:00, or give --date-format to read their times as UTC.`,
    );
  const { label, offset, hours, mark, minutes } = OFFSET_AFTER_TIME.exec(rest)?.groups ?? {};
  if (!offset || Number(hours) > 14) return "Z";
  if (offset.startsWith("+") || mark === ":" || label) return offset;
  if (hasFormat || Number(hours) > 12) return "Z";
  const isIso = /\dT\d|:/i.test(time[0]);
  if (isIso && (minutes || hours !== "01")) return offset;
  if (!offsetMinutes(offset)) return "Z";
  throw new UsageError(
    `In ${path}, "${offset}" may be an offset from UTC or another number. Say which with --date-format, such as yyyy-MM-dd_HHmmssXXX for an offset, or the same without XXX.`,
  );
}

interface NumberInPath {
  /** The index of the path in the list. */
  pathIndex: number;
  /** The date, and the time if there is one, that precede the number. */
  moment: string;
  digits: string;
  start: number;
}

// Redshift writes 0001_part_00, and Hive writes 000001_0.
const PART_FILE = /^(?:\d{4}_part_\d|\d{6}_\d(?!\d))/i;
const IS_TIME = /^(?:[01]\d|2[0-3])(?:[0-5]\d){1,2}$/;

/**
 * Returns the paths with letters in place of part file numbers, which could be mistaken for times, seconds or offsets.
 * A single name cannot show whether 0001 is a part number, but the other names with the same date can. `date` is a
 * pattern that matches a day.
 */
export function maskPartNumbers(paths: string[], date: string): string[] {
  const masked = [...paths];
  const mask = (numbers: NumberInPath[]) => {
    for (const { pathIndex, start, digits } of numbers) {
      const path = masked[pathIndex] ?? "";
      masked[pathIndex] = path.slice(0, start) + "n".repeat(digits.length) + path.slice(start + digits.length);
    }
  };
  for (const width of [4, 6]) {
    const numbers = numbersAfter(masked, `${date}[-_ /]${NOT_A_TIME}`, `\\d{${width}}`);
    if (areConsecutive(numbers) || arePartsWithGaps(numbers, paths)) mask(numbers);
  }
  // A number is not part of the time if it follows a different separator, as in 0930_01 and 09-30-00_01.
  const times = ["\\d{4}[-_.]", "\\d\\d[:h]\\d\\d[-_.]", "\\d\\d-\\d\\d[_.]", "\\d\\d(?:[-_:.]?\\d\\d){2}-"];
  for (const time of times) {
    const numbers = numbersAfter(masked, `${date}[-_T /]?${time}`, "\\d\\d(?:\\d\\d)?(?!\\d|:)");
    if (areConsecutive(numbers)) mask(numbers);
  }
  return masked;
}

function numbersAfter(paths: string[], before: string, digits: string): NumberInPath[] {
  const pattern = new RegExp(`(?<moment>${before})(?<digits>${digits})(?!\\d)`, "gi");
  return paths.flatMap((path, pathIndex) =>
    [...path.matchAll(pattern)].map(({ index, groups: { moment = "", digits = "" } = {} }) => ({
      pathIndex,
      moment,
      digits,
      start: index + moment.length,
    })),
  );
}

/** Returns the distinct numbers of each moment, in order. */
function groupByMoment(numbers: NumberInPath[]): number[][] {
  const groups = new Map<string, Set<number>>();
  for (const { moment, digits } of numbers) groups.set(moment, (groups.get(moment) ?? new Set()).add(Number(digits)));
  return [...groups.values()].map((group) => [...group].sort((a, b) => a - b));
}

/** Returns whether the numbers of every moment count up from 0 or 1, and some moment has several. */
function areConsecutive(numbers: NumberInPath[]): boolean {
  const groups = groupByMoment(numbers);
  const countsUp = (group: number[]) =>
    [0, 1].some((first) => group.every((number, index) => number === first + index));
  return groups.every(countsUp) && groups.some((group) => group.length > 1);
}

/**
 * Returns whether numbers with gaps are part numbers, which is possible because a data warehouse may skip empty parts.
 * Throws if the names follow no warehouse's convention and the numbers could be either parts or times.
 */
function arePartsWithGaps(numbers: NumberInPath[], paths: string[]): boolean {
  const groups = groupByMoment(numbers);
  const areSmall = groups.flat().every((number) => number < 100);
  const areTimes = numbers.every(({ digits }) => IS_TIME.test(digits));
  const arePartFiles = numbers.every(({ pathIndex, start }) => PART_FILE.test(paths[pathIndex]?.slice(start) ?? ""));
  if (arePartFiles) return areSmall || !areTimes;
  const haveNeighbours = groups.some((group) => group.some((number, index) => group[index + 1] === number + 1));
  const example = numbers.find(({ digits }) => IS_TIME.test(digits));
  if (example && haveNeighbours && (areSmall || !areTimes))
    throw new UsageError(
      `In ${paths[example.pathIndex]}, "${example.digits}" may be a time or the number of a part file. Say which with --date-format, such as yyyy-MM-dd for parts or yyyy-MM-dd_HHmm for times.`,
    );
  return false;
}
