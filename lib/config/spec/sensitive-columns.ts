/** Resolves `pii_columns` and `exclude_columns` for a job spec. */
import type { Dataset, Table } from "../dataset";
import { connectedGroups } from "../graph";
import { jobsOf } from "../jobs";
import { snakeCase } from "../names";
import type { Project } from "../project";
import { ownEntry, splitColumnReference } from "../read/members";
import { allColumnNames } from "../renames";
import type { ExcludedColumn } from "./job-types";

/**
 * Returns the personal columns of all connected datasets, and the columns whose values no message may show. A history
 * keeps an excluded column's earlier values, so those are masked too. The members of a many-table dataset count as
 * connected, because they share a process and its logs.
 */
export function sensitiveColumns({ datasets }: Project, dataset: Dataset): { pii: string[]; masked: string[] } {
  const jobs = connectedGroups(jobsOf(datasets)).find((group) => group.some((job) => job.datasets.includes(dataset)));
  const connected = (jobs ?? []).flatMap((job) => job.datasets);
  const withRenames = (columns: string[]) => {
    const names = new Set(columns.map((name) => name.toLowerCase()));
    // The loop also visits the names that it adds, so a column is followed through every dataset that renames it.
    for (const name of names)
      for (const { config } of connected)
        for (const other of allColumnNames(name, config.temporal_config?.renamed_columns)) names.add(other);
    return [...names];
  };
  const pii = withRenames(connected.flatMap(({ config }) => config.pii_columns ?? []));
  const excluded = connected.flatMap((source) => source.tables.flatMap((table) => excludedBronzeNames(source, table)));
  const masked = withRenames([...pii, ...excluded]);
  return { pii, masked: masked.length ? [...masked, "_rescued_data", "_kafka_key"] : [] };
}

export function excludedColumns({ config, tables, parent }: Dataset, table: Table): ExcludedColumn[] {
  return (config.exclude_columns ?? [])
    .map((reference) => splitColumnReference(reference, tables))
    .filter((excluded) => (excluded.table ?? table) === table)
    .map(({ table: namedTable, column }) => ({
      name: column,
      must_match: Boolean(namedTable) || (!parent && tables.length === 1),
      is_listed: Boolean(parent?.listed_exclusions.includes(column)),
    }));
}

export function withoutExcluded(byColumn: Record<string, string>, dataset: Dataset, table: Table) {
  const excluded = excludedBronzeNames(dataset, table);
  return Object.fromEntries(Object.entries(byColumn).filter(([column]) => !excluded.includes(column)));
}

/** Returns the names that the excluded columns may have in bronze, in lower case. */
function excludedBronzeNames(dataset: Dataset, table: Table): string[] {
  const listed = Object.entries(ownEntry(dataset.config.column_schema, table.key) ?? {});
  return excludedColumns(dataset, table).flatMap(({ name }) => {
    const [, column] = listed.find(([header]) => header.toLowerCase() === name.toLowerCase()) ?? [];
    return [name, column?.target_name ?? snakeCase(name)].map((spelling) => spelling.toLowerCase());
  });
}
