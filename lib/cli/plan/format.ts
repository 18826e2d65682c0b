import type { ColumnPlan, DatasetPlan, TablePlan } from "../../config/spec/job-types";
import { formatCount } from "../../format";
import { escapeControlsKeepingLines } from "../table";

const SYMBOLS = { unchanged: "✔", changed: "~", new: "+", unchecked: "?", failed: "✖" };
const INDENT = "    ";

export function formatText(plans: DatasetPlan[]): string {
  const width = Math.max(...plans.map(({ id }) => id.length));
  const lines = plans.flatMap((plan) => [
    `${SYMBOLS[plan.status]} ${plan.id.padEnd(width)}  ${headline(plan)}`,
    ...details(plan).map((line) => INDENT + line),
  ]);
  return [...lines, "", verdict(plans)].join("\n");
}

/** Names and values from the user's code and data appear only in code blocks, where Markdown and HTML stay text. */
export function formatMarkdown(plans: DatasetPlan[]): string {
  const rows = plans.map((plan) => `| \`${plan.id}\` | ${SYMBOLS[plan.status]} ${headline(plan)} |`);
  const sections = plans.flatMap((plan) => {
    const text = details(plan).join("\n");
    const longestBackticks = Math.max(2, ...(text.match(/`+/g) ?? []).map(({ length }) => length));
    const fence = "`".repeat(longestBackticks + 1);
    return text ? [`### \`${plan.id}\`\n\n${fence}text\n${text}\n${fence}`] : [];
  });
  const table = ["| Dataset | Effect |", "|---|---|", ...rows].join("\n");
  return ["## lake plan", verdict(plans), table, ...sections].join("\n\n");
}

function verdict(plans: DatasetPlan[]): string {
  const count = (status: DatasetPlan["status"]) => plans.filter((plan) => plan.status === status).length;
  const sentences = [
    count("failed") && `${formatCount(count("failed"), "dataset")} would fail.`,
    count("changed") ? `${formatCount(count("changed"), "dataset")} would change.` : "",
    count("unchecked") && `${formatCount(count("unchecked"), "dataset")} could be checked only in part.`,
  ].filter(Boolean);
  return `${sentences.join(" ") || "No stored table would change."} Nothing was written.`;
}

function headline({ status, code, tables }: DatasetPlan): string {
  if (status === "failed") return "error";
  if (status === "unchecked") return "checked only in part";
  if (status === "new") return tables.length ? `new, ${tables.map(countsText).join("; ")}` : "compiles; never loaded";
  if (status === "changed")
    return tables
      .filter(({ is_changed }) => is_changed)
      .map(countsText)
      .join("; ");
  return code === "changed" ? "the code has changed, and gives the same rows" : "no change";
}

function countsText({ rows, keys }: TablePlan): string {
  const number = (value: number) => value.toLocaleString("en");
  if (rows)
    return `${formatCount(rows.removed, "row")} removed and ${number(rows.added)} added, ${number(rows.after)} in all`;
  if (!keys) return "needs a rebuild";
  const refreshed = keys.refreshed ? `, ${number(keys.refreshed)} refreshed` : "";
  return `${formatCount(keys.changed, "key")} with a new version, ${number(keys.new)} new, ${number(keys.expired)} removed${refreshed}`;
}

function details({ status, tables, error, refusal, rebuild, warnings }: DatasetPlan): string[] {
  const lines = [
    ...(error ? [`${[error.file, error.line].filter(Boolean).join(":")}: ${error.message}`] : []),
    ...(status === "new" ? [] : tables.flatMap((table) => tableDetails(table, tables.length > 1))),
    ...(refusal ? [`The next load would be refused. ${refusal}`] : []),
    ...(rebuild && !refusal
      ? ["The next load would give these keys versions that come from the code, and not from the data."]
      : []),
    ...(rebuild ? [`To avoid false versions, apply the new code to the whole history: ${rebuild}`] : []),
    ...warnings.map((warning) => `Warning: ${warning}`),
  ];
  return lines.flatMap((line) => escapeControlsKeepingLines(line).split("\n"));
}

function tableDetails({ name, is_changed, columns, keys, rewrites = [], examples }: TablePlan, isNamed: boolean) {
  const changedColumns = Object.entries(keys?.changed_columns ?? {}).map(
    ([column, count]) => `${column} (${formatCount(count, "key")})`,
  );
  return [
    ...(isNamed && is_changed ? [`Table ${name}:`] : []),
    ...columns.map(columnText),
    ...(rewrites.length ? [`The table would be rewritten: ${rewrites.join("; ")}`] : []),
    ...(changedColumns.length ? [`Columns that cause new versions: ${changedColumns.join(", ")}`] : []),
    ...examples,
  ];
}

function columnText({ name, change, old_type, new_type }: ColumnPlan): string {
  if (change === "retyped") return `Column retyped: ${name}, from ${old_type} to ${new_type}`;
  return `Column ${change}: ${name} (${new_type ?? old_type})`;
}
