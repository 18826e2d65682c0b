// Parses and writes date formats such as yyyy-MM-dd, for the file names and URLs of an archive.
import { formatMoment, isDate } from "../dates";
import { UsageError } from "../errors";
import { OFFSET, offsetAfter, offsetMinutes } from "./name-times";

const MONTHS = "January February March April May June July August September October November December".split(" ");
export const MONTH_NAME = `(?<![a-z])(?:${MONTHS.map((name) => `${name.slice(0, 3)}(?:${name.slice(3)})?`).join("|")})(?![a-z])`;

const FIELDS: Record<
  string,
  [pattern: string, write: (year: string, month: string, day: string, ...clock: string[]) => string]
> = {
  yyyy: ["(?<y>\\d{4})", (year) => year],
  yy: ["(?<y>\\d\\d)", (year) => year.slice(2)],
  MMMM: [`(?<m>${MONTH_NAME})`, (_, month) => `${MONTHS[+month - 1]}`],
  MMM: [`(?<m>${MONTH_NAME})`, (_, month) => `${MONTHS[+month - 1]}`.slice(0, 3)],
  MM: ["(?<m>\\d\\d)", (_, month) => month],
  M: ["(?<m>\\d\\d?)", (_, month) => `${+month}`],
  dd: ["(?<d>\\d\\d)", (_, __, day) => day],
  d: ["(?<d>\\d\\d?)", (_, __, day) => `${+day}`],
  HH: ["(?<H>[01]\\d|2[0-3])", (...parts) => parts[3] ?? "00"],
  mm: ["(?<M>[0-5]\\d)", (...parts) => parts[4] ?? "00"],
  ss: ["(?<S>[0-5]\\d)", (...parts) => parts[5] ?? "00"],
  XXX: [`(?<X>${OFFSET})`, () => "Z"],
};

/** Splits a format into fields, such as yyyy, and literal text, which is returned in single quotes. */
function tokenize(format: string): string[] {
  const tokens = (format.match(/'[^']*'|([a-zA-Z])\1*|./gs) ?? []).map((token) =>
    /^[a-z']/i.test(token) ? token : `'${token}'`,
  );
  const fields = tokens.filter((part) => !part.startsWith("'"));
  // mm (minutes) without HH is taken to be a misspelling of MM (month).
  const hasMinutesWithoutHours = fields.includes("mm") && !fields.includes("HH");
  if (
    hasMinutesWithoutHours ||
    fields.some((part) => !FIELDS[part]) ||
    new Set(fields.map(([letter]) => letter)).size < fields.length
  )
    throw new UsageError(
      `"${format}" is not a valid date format. Use each field at most once: the year (yyyy or yy), the month (MM, M, MMM or MMMM), the day (dd or d), the time (HH, mm and ss) and the offset (XXX). Put other letters in 'quotes'.`,
    );
  return tokens;
}

export function formatDate(date: string, format: string): string {
  const [year = "", month = "", day = "", ...clock] = date.split(/[-T:.]/);
  return tokenize(format)
    .map((part) => FIELDS[part]?.[1](year, month, day, ...clock) ?? part.slice(1, -1))
    .join("");
}

/**
 * Converts a format to a regular expression. The groups are `y`, `m` and `d` for the date, `H`, `M` and `S` for the
 * time, and `X` for the offset.
 */
export function formatPattern(format: string): string {
  const pattern = tokenize(format).map((part) => FIELDS[part]?.[0] ?? part.slice(1, -1).replace(/\W/g, "\\$&"));
  return `(?<!\\d)${pattern.join("")}(?!\\d)`;
}

/**
 * Returns each valid date that the pattern matches in the text, or each UTC timestamp if `byTime` is set. A month or a
 * year without a day is read as its first day.
 */
export function findDates(text: string, pattern: string, { byTime = false, hasFormat = false }): string[] {
  return [...text.matchAll(new RegExp(pattern, "gi"))].flatMap((match) => {
    const { y = "", m = "1", d = "1", H, M = 0, S = 0, X } = match.groups ?? {};
    const month = +m || MONTHS.findIndex((name) => name.toLowerCase().startsWith(m.toLowerCase())) + 1;
    const year = y.length === 2 ? `${+y < 70 ? 20 : 19}${y}` : y;
    const date = `${year}-${`${month}`.padStart(2, "0")}-${d.padStart(2, "0")}`;
    if (!isDate(date)) return [];
    if (!byTime || H === undefined) return [date];
    const minutes = +H * 60 + +M - offsetMinutes(X ?? offsetAfter(match, hasFormat));
    return [formatMoment(Date.parse(date) + (minutes * 60 + +S) * 1000)];
  });
}
