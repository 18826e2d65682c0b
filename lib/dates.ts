export function isDate(text: string): boolean {
  return /^[1-9]\d{3}-\d\d-\d\d$/.test(text) && new Date(text).toJSON()?.slice(0, 10) === text;
}

/**
 * Parses a date with a time, and returns an ISO timestamp in UTC with millisecond precision. A time without an offset
 * is read as UTC. Returns undefined if the text is invalid or is only a date.
 */
export function parseTimestamp(text: string): string | undefined {
  const [, day = "", clock, zone = "Z"] =
    /^([\d-]{10})[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(?:UTC|(Z|[+-]\d\d:\d\d))?$/.exec(text) ?? [];
  return (isDate(day) && new Date(`${day}T${clock}${zone}`).toJSON()) || undefined;
}

/** Formats a time as the load log does: as an ISO timestamp, or as only the date if the time is midnight. */
export const formatMoment = (millis: number): string => new Date(millis).toISOString().replace("T00:00:00.000Z", "");
