import { UsageError } from "../errors";
import { datesIn, formatPattern, MONTH_NAME } from "./date-format";
import { TIME, withoutPartNumbers } from "./name-times";

const YEAR = "(?<y>(?:19|20)\\d\\d)";
const [MONTH, DAY] = [`(?<m>\\d\\d?|${MONTH_NAME})`, "(?<d>\\d\\d?)"];
const [SIGN, SAME] = ["(?<sign>[-_./ ])", "\\k<sign>"];
// A time may follow without a break.
const alone = (pattern: string) => `(?<!\\d)${pattern}(?=\\d{4}(?:\\d\\d)?(?!\\d)|(?!\\d))`;

/** By the order of the fields. Months are tried only where no name has a day, and years last. */
const READINGS: Record<string, string[]>[] = [
  {
    "yyyy-MM-dd": [`${YEAR}${SIGN}${MONTH}${SAME}${DAY}`, `${YEAR}(?<m>\\d\\d)(?<d>\\d\\d)`],
    "dd-MM-yyyy": [`${DAY}${SIGN}${MONTH}${SAME}${YEAR}`, `(?<d>\\d\\d)(?<m>\\d\\d|${MONTH_NAME})${YEAR}`],
    "MM-dd-yyyy": [`${MONTH}${SIGN}${DAY},?${SAME}${YEAR}`, `(?<m>\\d\\d)(?<d>\\d\\d)${YEAR}`],
  },
  { "yyyy-MM": [`${YEAR}${SIGN}?(?<m>\\d\\d|${MONTH_NAME})`, `(?<m>\\d\\d|${MONTH_NAME})${SIGN}?${YEAR}`] },
  { yyyy: [YEAR] },
];

/** The date of each path that has one. A name with two readings has the one that the other names allow. */
export function datesOfPaths(paths: string[], format?: string, byTime = false): Map<string, string> {
  let texts = format ? paths : paths.map((path) => path.replace(/(?<=^|\/)(year|month|day)=/gi, ""));
  if (byTime && !format) {
    for (const day of Object.values(READINGS[0] ?? {}).flat()) texts = withoutPartNumbers(texts, alone(day));
  }
  const options = { byTime, hasFormat: Boolean(format) };
  for (const level of format ? [{ [format]: [formatPattern(format)] }] : READINGS) {
    const found = paths.flatMap((path, place) => {
      const text = texts[place] ?? path;
      const readings = Object.entries(level).flatMap(([order, patterns]) =>
        patterns
          .flatMap((it) => datesIn(text, format ? it : alone(it) + (it.includes("<d>") ? TIME : ""), options))
          .map((date) => ({ order, date })),
      );
      return readings.length ? [{ path, readings }] : [];
    });
    if (!found.length) continue;
    const proven = new Set(found.flatMap(({ readings: [only, other] }) => (only && !other ? [only.order] : [])));
    return new Map(
      found.map(({ path, readings }) => {
        const likely = readings.filter(({ order }) => proven.has(order));
        const [date = "", other] = new Set((likely.length ? likely : readings).map(({ date }) => date));
        if (other)
          throw new UsageError(
            `${path} may be of ${date} or of ${other}. Say which with --date-format, such as dd-MM-yyyy or "'as-of-'yyyyMMdd".`,
          );
        return [path, date];
      }),
    );
  }
  return new Map();
}
