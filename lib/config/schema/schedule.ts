import { Cron } from "croner";

interface CronField {
  name: string;
  min: number;
  max: number;
  words?: string[];
  /** Matches the special values that only this field accepts. They cannot be part of a list. */
  special?: RegExp;
}

const FIELDS: CronField[] = [
  { name: "minute", min: 0, max: 59 },
  { name: "hour", min: 0, max: 23 },
  { name: "day of month", min: 1, max: 31, special: /^(\?|L|LW|L-([1-9]|[12]\d|30)|([1-9]|[12]\d|3[01])W)$/ },
  { name: "month", min: 1, max: 12, words: "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split(" ") },
  {
    name: "day of week",
    min: 1,
    max: 7,
    words: "SUN MON TUE WED THU FRI SAT".split(" "),
    special: /^(\?|L|([1-7]|SUN|MON|TUE|WED|THU|FRI|SAT)(L|#[1-5]))$/,
  },
  { name: "year", min: 1970, max: 2199 },
];

const EXAMPLE = '"cron(0 6 * * ? *)" is 06:00 every day.';

/** Returns why EventBridge Scheduler would reject the expression, or undefined. CDK does not validate it. */
export function scheduleError(expression: string): string | undefined {
  if (expression.startsWith("rate(")) {
    const valid = /^rate\([1-9]\d* (minute|hour|day)s?\)$/.test(expression);
    return valid ? undefined : 'must give a whole number of minutes, hours or days, such as "rate(12 hours)".';
  }
  const values = /^cron\((.*)\)$/.exec(expression)?.[1]?.trim().toUpperCase().split(/ +/);
  if (!values) return `must be cron(…) or rate(…). ${EXAMPLE}`;
  if (values.length !== FIELDS.length) {
    return `has ${values.length} fields, but AWS needs six: ${FIELDS.map(({ name }) => name).join(", ")}. ${EXAMPLE}`;
  }
  for (const [index, field] of FIELDS.entries()) {
    const value = values[index] ?? "";
    if (!field.special?.test(value) && !value.split(",").every((term) => isValidTerm(term, field))) {
      return `has "${value}" as its ${field.name}. Use ${field.min} to ${field.max}, a list, a range, a step or *.`;
    }
  }
  if ((values[2] === "?") === (values[4] === "?")) {
    return `must have ? in exactly one of day of month and day of week. ${EXAMPLE}`;
  }
  return undefined;
}

function isValidTerm(term: string, { min, max, words = [] }: CronField): boolean {
  const match = /^(?:\*|(\w+)(?:-(\w+))?)(?:\/(\d+))?$/.exec(term);
  if (!match) return false;
  const [, from, to, step] = match;
  const inRange = (value?: string) =>
    !value || words.includes(value) || (/^\d+$/.test(value) && +value >= min && +value <= max);
  return inRange(from) && inRange(to) && (!step || (+step >= 1 && +step <= max));
}

/**
 * Returns the latest time at which a valid schedule can next fire. A rate schedule counts from its deployment, which is
 * not known here, so a whole interval is assumed.
 */
export function nextFiring(
  { expression, time_zone }: { expression: string; time_zone: string },
  after: Date,
): Date | undefined {
  const [, amount, unit = ""] = /^rate\((\d+) (\w)/.exec(expression) ?? [];
  if (amount) return new Date(+after + Number(amount) * ({ m: 1, h: 60, d: 1440 }[unit] ?? 0) * 60_000);
  const fields = expression.slice(5, -1).trim().toUpperCase().split(/ +/);
  // croner does not support "L-3", so the last day of the month, which is later, is used instead. croner accepts "L" as
  // a day of the week only after a number, so a bare "L" becomes 7.
  const terms = fields.map((field, index) =>
    field
      .replace(/^L(-\d+)?$/, index === 4 ? "7" : "L")
      .replace(/(^|,)(\w+)\//g, `$1$2-${FIELDS[index]?.max}/`)
      .replace(/(\w+)-(\w+)(?=,|$)/g, (range, from, to) =>
        splitWrappingRange(range, from, to, FIELDS[index] as CronField),
      )
      .replace("?", "*"),
  );
  try {
    return (
      new Cron(`0 ${terms.join(" ")}`, { timezone: time_zone, alternativeWeekdays: true }).nextRun(after) ?? undefined
    );
  } catch {
    // croner rejects a range that wraps around and has a step. Such a dataset is never reported as overdue.
    return undefined;
  }
}

/** Splits a range that wraps around, such as FRI-MON, into two ranges, because croner does not support it. */
function splitWrappingRange(range: string, from: string, to: string, { min, max, words = [] }: CronField): string {
  const [first = 0, last = 0] = [from, to].map((term) =>
    words.includes(term) ? words.indexOf(term) + min : Number(term),
  );
  return first > last ? `${first}-${max},${min}-${last}` : range;
}

export function isTimeZone(name: string): boolean {
  try {
    return /^[A-Z]/.test(name) && Boolean(new Intl.DateTimeFormat("en", { timeZone: name }));
  } catch {
    return false;
  }
}
