import { closest, distance } from "fastest-levenshtein";
import { UsageError } from "../errors";
import { formatCount } from "../format";
import type { Dataset } from "./dataset";

export type KeyPath = readonly PropertyKey[];

export interface Problem {
  /** The file's path, relative to the project. */
  file: string;
  key: KeyPath;
  message: string;
}

/** Records a problem in one file. */
export type Report = (key: KeyPath, message: string) => void;

export function reporter(problems: Problem[], file: string): Report {
  return (key, message) => problems.push({ file, key, message });
}

/**
 * Returns the reporter for a dataset's config.json. In that file, a member's temporal_config is an entry of histories,
 * and a problem that several members share is reported once.
 */
export function datasetReporter(problems: Problem[], { file, parent, tables }: Dataset): Report {
  return (path, message) => {
    const key = parent && path[0] === "temporal_config" ? ["histories", tables[0]?.key ?? "", ...path.slice(1)] : path;
    const isKnown = problems.some(
      (other) => other.file === file && other.message === message && formatKey(other.key) === formatKey(key),
    );
    if (!isKnown) problems.push({ file, key, message });
  };
}

export class ConfigError extends UsageError {
  constructor(readonly problems: Problem[]) {
    const lines = [`The config has ${formatCount(problems.length, "problem")}.`];
    for (const file of [...new Set(problems.map((problem) => problem.file))].sort()) {
      lines.push("", file);
      for (const { key, message } of problems.filter((problem) => problem.file === file)) {
        lines.push(key.length ? `  ${formatKey(key)}: ${message}` : `  ${message}`);
      }
    }
    super(lines.join("\n"));
  }
}

function formatKey(key: KeyPath): string {
  const parts = key.map((part) =>
    /^[a-z_$]\w*$/i.test(String(part)) ? `.${String(part)}` : `[${JSON.stringify(part)}]`,
  );
  return parts.join("").replace(/^\./, "");
}

/** Returns a sentence that suggests the closest choice, or lists all choices if none is close. */
export function suggest(word: string, choices: readonly string[]): string {
  if (!choices.length) return "There are none to choose from.";
  const lower = word.toLowerCase();
  const nearest = closest(lower, choices);
  const guess =
    distance(lower, nearest) <= Math.max(2, word.length / 3)
      ? nearest
      : choices.find((choice) => lower.length > 2 && choice.includes(lower));
  return guess ? `Did you mean "${guess}"?` : `Choose from: ${choices.join(", ")}.`;
}

export function findDuplicates(values: string[]): string[] {
  return [...new Set(values.filter((value, index) => values.indexOf(value) !== index))];
}
