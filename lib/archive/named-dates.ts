import { UsageError } from "../errors";
import { findDates, formatPattern, MONTH_NAME } from "./date-format";
import { maskPartNumbers, TIME } from "./name-times";

const YEAR = "(?<y>(?:19|20)\\d\\d)";
const MONTH = `(?<m>\\d\\d?|${MONTH_NAME})`;
const DAY = "(?<d>\\d\\d?)";
const SEP = "(?<sign>[-_./ ])";
const SAME_SEP = "\\k<sign>";
// Matches a date that is not part of a longer number, although a time may follow it without a separator.
const bounded = (pattern: string) => `(?<!\\d)${pattern}(?=\\d{4}(?:\\d\\d)?(?!\\d)|(?!\\d))`;

/** Date patterns by field order. Months are tried only if no name has a full date, and years are tried last. */
const DATE_PATTERNS: Record<string, string[]>[] = [
  {
    "yyyy-MM-dd": [`${YEAR}${SEP}${MONTH}${SAME_SEP}${DAY}`, `${YEAR}(?<m>\\d\\d)(?<d>\\d\\d)`],
    "dd-MM-yyyy": [`${DAY}${SEP}${MONTH}${SAME_SEP}${YEAR}`, `(?<d>\\d\\d)(?<m>\\d\\d|${MONTH_NAME})${YEAR}`],
    "MM-dd-yyyy": [`${MONTH}${SEP}${DAY},?${SAME_SEP}${YEAR}`, `(?<m>\\d\\d)(?<d>\\d\\d)${YEAR}`],
  },
  { "yyyy-MM": [`${YEAR}${SEP}?(?<m>\\d\\d|${MONTH_NAME})`, `(?<m>\\d\\d|${MONTH_NAME})${SEP}?${YEAR}`] },
  { yyyy: [YEAR] },
];

/**
 * Returns the date of each path that contains one. If a name can be read in two field orders, the order is taken from
 * the names that are not ambiguous.
 */
export function parsePathDates(paths: string[], format?: string, byTime = false): Map<string, string> {
  let texts = format ? paths : paths.map((path) => path.replace(/(?<=^|\/)(year|month|day)=/gi, ""));
  if (byTime && !format) {
    for (const day of Object.values(DATE_PATTERNS[0] ?? {}).flat()) texts = maskPartNumbers(texts, bounded(day));
  }
  const options = { byTime, hasFormat: Boolean(format) };
  for (const level of format ? [{ [format]: [formatPattern(format)] }] : DATE_PATTERNS) {
    const found = paths.flatMap((path, index) => {
      const text = texts[index] ?? path;
      const candidates = Object.entries(level).flatMap(([order, patterns]) =>
        patterns
          .flatMap((pattern) =>
            findDates(text, format ? pattern : bounded(pattern) + (pattern.includes("<d>") ? TIME : ""), options),
          )
          .map((date) => ({ order, date })),
      );
      return candidates.length ? [{ path, candidates }] : [];
    });
    if (!found.length) continue;
    const knownOrders = new Set(found.flatMap(({ candidates: [only, other] }) => (only && !other ? [only.order] : [])));
    return new Map(
      found.map(({ path, candidates }) => {
        const likely = candidates.filter(({ order }) => knownOrders.has(order));
        const [date = "", other] = new Set((likely.length ? likely : candidates).map(({ date }) => date));
        if (other)
          throw new UsageError(
            `${path} could be dated ${date} or ${other}. Say which with --date-format, such as dd-MM-yyyy or "'as-of-'yyyyMMdd".`,
          );
        return [path, date];
      }),
    );
  }
  return new Map();
}
