// Formats numbers, times and commands for people to read.

export const formatCount = (number: number, noun: string) =>
  `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export const formatAge = (seconds: number | null) => scaled(seconds, { s: 1, min: 60, h: 3600, d: 86_400 });

export const formatBytes = (bytes: number | null) => scaled(bytes, { B: 1, kB: 1e3, MB: 1e6, GB: 1e9 });

/** Shortens an ISO time in UTC to `YYYY-MM-DD HH:MM`. */
export const formatMinute = (time?: string) => time?.slice(0, 16).replace("T", " ") ?? "";

/** Quotes and joins the words of a command, so that the command can be pasted into a shell. */
export const shellJoin = (words: string[]) =>
  words.map((word) => (/^[\w./:=@+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)).join(" ");

/** Formats the value in the largest unit that gives a number of at least 2. */
function scaled(value: number | null, units: Record<string, number>): string {
  if (value === null) return "";
  const [unit, unitSize] = Object.entries(units).findLast(
    ([, factor], index) => index === 0 || value >= 2 * factor,
  ) ?? ["", 1];
  return `${Math.round(value / unitSize)} ${unit}`;
}

/** Returns the first and the last of some sorted dates, or the only date. */
export const formatSpan = (dates: string[]): string =>
  dates.length > 1 ? `${dates[0]} to ${dates.at(-1)}` : (dates[0] ?? "");
