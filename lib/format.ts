// Figures as people read them.

export const count = (number: number, noun: string) =>
  `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export const age = (seconds: number | null) => scaled(seconds, { s: 1, min: 60, h: 3600, d: 86_400 });

export const size = (bytes: number | null) => scaled(bytes, { B: 1, kB: 1e3, MB: 1e6, GB: 1e9 });

/** An ISO time in UTC, to the minute. */
export const minute = (time?: string) => time?.slice(0, 16).replace("T", " ") ?? "";

/** For a command that a person will paste into a shell. */
export const shellWords = (words: string[]) =>
  words.map((word) => (/^[\w./:=@+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)).join(" ");

/** In the largest unit of which there are at least two. */
function scaled(value: number | null, units: Record<string, number>): string {
  if (value === null) return "";
  const [unit, size] = Object.entries(units).findLast(([, size], index) => !index || value >= 2 * size) ?? ["", 1];
  return `${Math.round(value / size)} ${unit}`;
}
