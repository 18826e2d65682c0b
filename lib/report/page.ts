import type { Dataset } from "../config/dataset";
import { changesSpec } from "../config/flow";
import type { JobSpec } from "../config/spec/job-types";
import { formatAge, formatBytes, formatCount, formatMinute } from "../format";
import { type Health, healthNotes } from "../operate/health";
import {
  CHANGE_KINDS,
  type DatasetReport,
  type Diff,
  type HistoryReport,
  type KeyChange,
  keyText,
  valueText,
} from "../operate/responses";
import { loadsChart, timelineChart } from "./charts";
import { dependencyGraph, TONES } from "./graph-diagram";
import { html, Markup, table, truncate } from "./html";
import { STYLE } from "./style";

export interface ReportEntry {
  dataset: Dataset;
  spec: JobSpec;
  facts: DatasetReport;
  health: Health;
}

interface LoadWarning {
  date?: string;
  text: string;
}

const MAX_CHANGED_COLUMNS = 6;

export async function reportPage(title: string, entries: ReportEntry[], now: Date): Promise<string> {
  const unhealthy = entries.filter(({ health }) => TONES[health.status] === "bad");
  const bytes = entries.reduce((sum, { health }) => sum + (health.bytes ?? 0), 0);
  const sections = await Promise.all(
    inSectionOrder(entries, unhealthy).map((entry) => section(entry, loadWarnings(entry))),
  );
  const warnings = entries.flatMap((entry) => loadWarnings(entry)).length;
  const hasSample = entries.some(({ facts }) => facts.last_success?.sample);
  const statusBadge = unhealthy.length
    ? html`<span class="badge bad">${formatCount(unhealthy.length, "dataset")} failed, damaged, overdue or stale</span>`
    : html`<span class="badge good">Nothing failed, overdue or stale</span>`;
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${title}: lake report</title><style>${new Markup(STYLE)}</style></head>
<body><header><h1><span class="soft">Lake report:</span> ${title}</h1>
<p>${statusBadge} ${warnings > 0 && html`<span class="badge warn">${formatCount(warnings, "warning")}</span> `}${formatCount(entries.length, "dataset")} · ${formatBytes(bytes)} · as of ${formatMinute(now.toISOString())} UTC${hasSample && " · with made-up sample data"}</p></header>
<main><nav class="card" aria-label="Datasets">${await dependencyGraph(entries)}</nav>${sections}</main>
<footer>Written by <code>lake report</code> from medallion-lake.</footer></body></html>
`.text;
}

/** Datasets that need attention come first, then those that no other dataset reads, then the other histories. */
function inSectionOrder(entries: ReportEntry[], unhealthy: ReportEntry[]): ReportEntry[] {
  const sources = new Set(entries.flatMap(({ dataset }) => dataset.sources));
  const rank = (entry: ReportEntry) => {
    if (unhealthy.includes(entry)) return 0;
    if (!sources.has(entry.dataset)) return entry.facts.history ? 1 : 2;
    return entry.facts.history ? 3 : 4;
  };
  return entries.toSorted((a, b) => rank(a) - rank(b) || a.dataset.id.localeCompare(b.dataset.id));
}

/** Returns the last load's warnings. If that load did not succeed, adds those of the last successful load. */
function loadWarnings({ facts }: ReportEntry): LoadWarning[] {
  const { last_run, last_success } = facts;
  const runs = last_run?.run_id === last_success?.run_id ? [last_run] : [last_run, last_success];
  return runs.flatMap((run) => (run?.warnings ?? []).map((text) => ({ date: run?.run_date, text })));
}

async function section({ dataset, spec, facts, health }: ReportEntry, warnings: LoadWarning[]): Promise<Markup> {
  const { history } = facts;
  const figures = [
    health.rows !== null && formatCount(health.rows, history ? "version" : "row"),
    health.files !== null && `${formatBytes(health.bytes)} in ${formatCount(health.files, "file")}`,
    health.tables[0]?.holds &&
      `${spec.write.mode === "stream" || changesSpec(dataset) ? "read up to" : "snapshot of"} ${health.tables[0].holds}`,
    health.age_seconds !== null && `loaded ${formatAge(health.age_seconds)} ago`,
  ];
  const charts = history && [
    history.loads.length > 0 && (await loadsChart(history)),
    history.timelines.length > 0 && (await timelineChart(history)),
  ];
  return html`<section class="card" id="${dataset.id}" tabindex="-1">
    <h2><span class="soft">${dataset.layer}/</span>${dataset.name} <span class="badge ${TONES[health.status]}">${health.status}</span></h2>
    ${dataset.config.description && html`<p>${dataset.config.description}</p>`}
    <p class="soft">${figures.filter(Boolean).join(" · ")}</p>
    ${healthNotes({ ...health, failed_expectations: [] }).map((note) => html`<p class="note ${TONES[health.status]}">${truncate(note, 2000)}</p>`)}
    ${warnings.map(({ date, text }) => html`<p class="warning warn"><strong>Warning from the load for ${date}:</strong> ${truncate(text, 2000)}</p>`)}
    ${charts && html`<div class="charts">${charts}</div>`}
    ${history?.changes.map(diffTable)}
    ${history && changingColumnsTable(history)}
    ${expectationsTable(spec, facts)}
    ${facts.tables.map(({ name, columns }) => columnList(`${spec.database}.${name}`, columns, facts.origins))}
  </section>`;
}

function diffTable(diff: Diff): Markup | false {
  const value = (text: string | null) => truncate(valueText(text));
  const detail = ({ columns, values = {} }: KeyChange) => {
    const lines = columns
      ? Object.entries(columns).map(
          ([name, change]) =>
            html`<div><span class="soft">${name}</span> <del>${value(change.old)}</del> → <ins>${value(change.new)}</ins></div>`,
        )
      : Object.entries(values)
          .filter(([, text]) => text !== null)
          .map(([name, text]) => html`<span class="pair"><span class="soft">${name}</span> ${value(text)}</span> `);
    const limit = columns ? MAX_CHANGED_COLUMNS : 3;
    return [
      lines.slice(0, limit),
      columns && lines.length > limit && `and ${formatCount(lines.length - limit, "more column")}`,
    ];
  };
  const rows = CHANGE_KINDS.toReversed().flatMap((kind) =>
    diff[kind].map((change) => [
      html`<span class="kind ${kind}">${kind}</span>`,
      html`<code>${truncate(keyText(change.key))}</code>`,
      detail(change),
    ]),
  );
  const counts = CHANGE_KINDS.map((kind) => `${diff.counts[kind].toLocaleString("en")} ${kind}`).join(", ");
  const isTruncated = CHANGE_KINDS.some((kind) => diff[kind].length < diff.counts[kind]);
  const caption = `From ${diff.from} to ${diff.to}: ${counts}${isTruncated ? ". Only the first few are shown; run lake diff to see all" : ""}`;
  return rows.length > 0 && table(caption, ["Change", "Key", "Values"], rows);
}

function changingColumnsTable({ columns }: HistoryReport): Markup | false {
  const rows = columns.map(([name, changes]) => [
    html`<code>${truncate(name)}</code>`,
    html`<meter max="${columns[0]?.[1]}" value="${changes}" aria-hidden="true"></meter> ${changes.toLocaleString("en")}`,
  ]);
  return (
    rows.length > 0 && table("The columns that change most often, in the whole history", ["Column", "Changes"], rows)
  );
}

function expectationsTable({ tables }: JobSpec, { last_success }: DatasetReport): Markup | false {
  const rows = tables.flatMap(({ name: tableName, expectations }) =>
    expectations.map(({ name, condition, unique, min_rows, on_violation }) => {
      const outcomes = last_success?.tables?.find((result) => result.name === tableName)?.expectations;
      const violations = outcomes?.find((outcome) => outcome.name === name)?.violations;
      const rule =
        condition ?? (unique ? `unique ${unique.join(", ")}` : `at least ${formatCount(min_rows ?? 0, "row")}`);
      return [name, html`<code>${rule}</code>`, on_violation, violationsBadge(violations)];
    }),
  );
  return (
    rows.length > 0 &&
    table("Expectations in the last successful load", ["Name", "Rule", "On violation", "Result"], rows)
  );
}

function violationsBadge(violations: number | undefined): Markup {
  if (violations === undefined) return html`<span class="badge none">not run</span>`;
  if (violations > 0) return html`<span class="badge warn">${formatCount(violations, "violation")}</span>`;
  return html`<span class="badge good">met</span>`;
}

function columnList(
  name: string,
  columns: [string, string, string][],
  origins: DatasetReport["origins"],
): Markup | false {
  const origin = (column: string) =>
    Object.hasOwn(origins, column) && html`<p class="soft">from ${truncate(origins[column]?.join(", ") ?? "")}</p>`;
  const items = columns.map(
    ([column, type, comment]) =>
      html`<li><code>${column}</code> <span class="soft">${truncate(type.toLowerCase(), 80)}</span>${comment && html`<p>${truncate(comment, 2100)}</p>`}${origin(column)}</li>`,
  );
  return (
    items.length > 0 &&
    html`<details><summary><code>${name}</code> has ${formatCount(items.length, "column")}</summary><ul>${items}</ul></details>`
  );
}
