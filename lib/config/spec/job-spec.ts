import type { Dataset, Table, UserCode } from "../dataset";
import { isStream } from "../dataset";
import { groupsOf } from "../graph";
import { crawlerName, databaseName, quarantineName, quarantinePath, resultsPath } from "../names";
import type { Project } from "../project";
import { MAINTENANCE_DEFAULTS } from "../schema/job-schema";
import { type ColumnSpec, columnSpec } from "./reading-spec";
import { type SourceSpec, sourceSpec } from "./source-spec";

/**
 * All that the Python runtime knows of a dataset, with every name and default filled in. Local runs and Glue jobs read
 * the same spec. shared/runtime/spec.py declares the same shape. Paths start at the warehouse.
 */
export interface JobSpec {
  id: string;
  config_file: string;
  results_path: string;
  database: string;
  tables: TableSpec[];
  source: SourceSpec | null;
  inputs: InputSpec[];
  transform: UserCode | null;
  write: WriteSpec;
  maintenance: typeof MAINTENANCE_DEFAULTS;
  /** `key` has the partition key and any sort key, each with the columns that it is made of. */
  dynamodb: { table: string; key: Record<string, string[]> } | null;
  declared_pii_columns: string[];
  /** Its own and those of the datasets that it is connected to, in lower case. */
  pii_columns: string[];
  /** Those, and the columns that may repeat their values. */
  masked_columns: string[];
}

export interface TableSpec {
  name: string;
  path: string;
  /** On AWS, the crawler that registers it. Null where its stack declares it, and the job keeps its columns true. */
  crawler: string | null;
  /** Null where no row can be rejected. */
  quarantine: { name: string; path: string } | null;
  expectations: {
    name: string;
    condition: string | null;
    unique: string[] | null;
    min_rows: number | null;
    on_violation: "warn" | "drop" | "fail";
  }[];
  /** Bronze only: the files that feed it (none listed: the source's only file), and its columns (none listed: all). */
  files: string[];
  optional: boolean;
  columns: ColumnSpec[];
}

interface InputSpec {
  dataset: string;
  view: string;
  path: string;
  history: boolean;
}

type WriteSpec =
  | { mode: "overwrite" }
  | { mode: "stream"; partition_columns: string[]; key_columns: string[]; strict_schema: boolean }
  | { mode: "merge"; deletion_vectors: boolean }
  | {
      mode: "history";
      deletion_vectors: boolean;
      business_key: string[];
      business_columns: string[] | null;
      max_removed_percent: number;
      max_removed_keys: number;
    };

export function jobSpec(project: Project, dataset: Dataset): JobSpec {
  const { schedule, ...maintenance } = project.config.maintenance;
  const group = groupsOf(project.datasets).find((each) => each.includes(dataset)) ?? [];
  const personal = new Set(group.flatMap(({ config }) => config.pii_columns ?? []).map((name) => name.toLowerCase()));
  return {
    id: dataset.id,
    config_file: dataset.file,
    results_path: resultsPath(dataset.id),
    database: databaseName(project.config.database_prefix, dataset.layer),
    tables: dataset.tables.map((table) => tableSpec(project, dataset, table)),
    source: dataset.layer === "bronze" ? sourceSpec(project, dataset) : null,
    inputs: dataset.sources.flatMap(({ id, tables, config }) =>
      tables.map(({ name, path }) => ({ dataset: id, view: name, path, history: Boolean(config.temporal_config) })),
    ),
    transform: dataset.transform ?? null,
    write: writeSpec(dataset),
    maintenance: { ...MAINTENANCE_DEFAULTS, ...maintenance, ...dataset.config.maintenance },
    dynamodb: dynamoSpec(dataset),
    declared_pii_columns: dataset.config.pii_columns ?? [],
    pii_columns: [...personal],
    masked_columns: personal.size ? [...personal, "_rescued_data", "_kafka_key"] : [],
  };
}

function tableSpec(project: Project, dataset: Dataset, { key, name, path }: Table): TableSpec {
  const { id, layer, config, tables } = dataset;
  const expectations = (config.expectations ?? [])
    .filter(({ table = key }) => table === key || table === name)
    .map(({ name, condition = null, unique, min_rows = null, on_violation }) => {
      return { name, condition, unique: unique ? [unique].flat() : null, min_rows, on_violation };
    });
  const rejectsRows = layer === "bronze" || expectations.some(({ on_violation }) => on_violation === "drop");
  return {
    name,
    path,
    crawler:
      config.catalog === "declared"
        ? null
        : crawlerName(project.config.etl_resource_prefix, id, tables.length > 1 ? name : undefined),
    quarantine: rejectsRows ? { name: quarantineName(name), path: quarantinePath(id, name) } : null,
    expectations,
    files: Object.entries(config.file_table_mapping ?? {}).flatMap(([file, table]) => (table === key ? [file] : [])),
    optional: config.optional_tables?.includes(key) ?? false,
    columns: Object.entries(config.column_schema?.[key] ?? {}).map(([header, column]) =>
      columnSpec(header, column, config),
    ),
  };
}

function dynamoSpec({ config: { dynamodb_sync: sync, temporal_config: history } }: Dataset): JobSpec["dynamodb"] {
  if (!sync) return null;
  const [first = "", ...rest] = [history?.business_key ?? sync.key ?? []].flat().map((name) => name.toLowerCase());
  return { table: sync.table, key: { [first]: [first], ...(rest.length && { [rest.join("#")]: rest }) } };
}

function writeSpec(dataset: Dataset): WriteSpec {
  const { layer, config } = dataset;
  const { partition_columns = [], key_columns = [], strict_schema = false } = config;
  if (isStream(dataset)) return { mode: "stream", partition_columns, key_columns, strict_schema };
  if (layer !== "gold") return { mode: "overwrite" };
  const deletion_vectors = config.catalog !== "crawler";
  if (!config.temporal_config) return { mode: "merge", deletion_vectors };
  const { business_key, business_columns = null, ...guards } = config.temporal_config;
  return { mode: "history", deletion_vectors, business_key: [business_key].flat(), business_columns, ...guards };
}

/** Every table that SQL can name, quarantines included. */
export function catalogTables(project: Project): { dataset: string; database: string; name: string; path: string }[] {
  return project.datasets.flatMap((dataset) => {
    const { id, database, tables } = jobSpec(project, dataset);
    return tables
      .flatMap((table) => (table.quarantine ? [table, table.quarantine] : [table]))
      .map(({ name, path }) => ({ dataset: id, database, name, path }));
  });
}
