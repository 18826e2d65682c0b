// Formats the changes that `lake diff` and `lake rebuild` print.
import type { VersionChange } from "../config/spec/job-types";
import { formatCount } from "../format";
import { type KeyChange, keyText, valueText } from "../operate/responses";

export const CHANGE_SYMBOLS = { added: "+", removed: "-", changed: "~" };

/** Returns one indented line for each changed column, with the old value and the new value. */
export function changedColumnLines(columns: KeyChange["columns"] = {}): string[] {
  return Object.entries(columns).map(
    ([name, change]) => `    ${name}: ${valueText(change.old)} -> ${valueText(change.new)}`,
  );
}

/** Describes a version that a rebuild added, removed or changed. */
export function versionChangeLines(change: VersionChange): string[] {
  const { kind, key, active_from, active_to, columns, values = {}, omitted_columns } = change;
  const lines = [
    `${CHANGE_SYMBOLS[kind]} ${keyText(key)} (${active_from} to ${active_to})`,
    ...changedColumnLines(columns),
    ...Object.entries(values).map(([name, value]) => `    ${name}: ${valueText(value)}`),
  ];
  if (omitted_columns) lines.push(`    and ${formatCount(omitted_columns, "more column")}`);
  return lines;
}
