/** Decides what `lake add --schema` writes for each table of a database. */
import type { Dataset } from "../../config/dataset";
import { quarantineName, sqlName } from "../../config/names";
import { MAX_TABLE_NAME_LENGTH, NAME_PATTERN } from "../../config/schema/fields";
import type { TableDescription } from "./connection";

/** A table as shared/local/profile/schema.py describes it. Only a wanted table that can be read has columns. */
export interface SchemaTable extends Partial<TableDescription> {
  /** The name in the database, as database.tables takes it. */
  reference: string;
  /** The name in snake_case, without and with the schema. */
  names: string[];
  kind: "table" | "view" | "foreign table" | "partition" | "child table" | "table of an extension";
  comment: string | null;
  is_wanted: boolean;
  error?: string;
  /** The unique index that `key` comes from, if the table has no primary key. */
  key_index?: string;
}

export interface AddedTable extends Omit<SchemaTable, keyof TableDescription>, TableDescription {
  name: string;
  /** The table's entry in `histories`, if it has a key. */
  history?: { business_key: string | string[]; untracked_columns?: string[]; renamed_columns?: Record<string, string> };
}

export interface LeftOutTable extends SchemaTable {
  reason: string;
}

const REASONS_BY_KIND = {
  table: "It matches no --table.",
  view: "It is a view. To read it, name it with --table.",
  "foreign table": "Its rows are on another server, and so outside the snapshot.",
  partition: "It is a partition, which is read with its table.",
  "child table": "It inherits from another table, and is read with that table.",
  "table of an extension": "It belongs to an extension.",
};

/** Such a column changes with every write, even one that changes nothing else, and would open a version each time. */
const WRITE_TIME =
  /^(date_)?(last_?)?(update|updated|modified|modification|changed|edited)(_?(at|on|date|time|datetime|timestamp|ts))?$/;

interface Destination {
  datasetName: string;
  /** The JDBC URL that the dataset reads. */
  url: string;
  /** The tables that the dataset already has. */
  ownNames: string[];
  /** The project's other bronze and gold datasets. */
  others: Dataset[];
}

/** Gives each table a name in the lake, or a reason to leave it out. */
export function chooseTables(tables: SchemaTable[], { datasetName, url, ownNames, others }: Destination) {
  const added: AddedTable[] = [];
  const leftOut: LeftOutTable[] = [];
  const otherNames = others.flatMap((dataset) => dataset.tables.map(({ name }) => name));
  const taken = new Set([...ownNames, ...otherNames].flatMap((name) => [name, quarantineName(name)]));
  for (const table of tables) {
    const { columns = [], key = [], renamed_columns = {} } = table;
    const [plainName, nameWithSchema = ""] = table.names;
    const name = (plainName ? [plainName, `${sqlName(datasetName)}_${plainName}`, nameWithSchema] : [])
      .map((candidate) => candidate.replace(/^(?=\d)/, "table_"))
      .find((candidate) => isValidName(candidate) && !taken.has(candidate) && !taken.has(quarantineName(candidate)));
    const reason = reasonToLeaveOut(
      table,
      others.filter(({ config }) => config.database?.url === url),
    );
    if (reason || !name) {
      leftOut.push({ ...table, reason: reason ?? "No name in the lake can be made from its name. Add it by hand." });
      continue;
    }
    taken.add(name).add(quarantineName(name));
    const description = { columns, key, renamed_columns };
    added.push({ ...table, ...description, name, history: key.length ? historyEntry(description) : undefined });
  }
  return { added, leftOut };
}

const isValidName = (name: string) => NAME_PATTERN.test(name) && name.length <= MAX_TABLE_NAME_LENGTH;

function reasonToLeaveOut(table: SchemaTable, sameDatabase: Dataset[]): string | undefined {
  if (!table.is_wanted) return REASONS_BY_KIND[table.kind];
  if (table.error) return /Grant SELECT/.test(table.error) ? "This user may not read it." : table.error;
  const [plainName] = table.names;
  const reader = sameDatabase.find(
    ({ name, parent, config }) => !parent && config.database?.table && sqlName(name) === plainName,
  );
  return reader && `${reader.id} seems to read it already. To move that dataset here, see adopted_tables in the docs.`;
}

function historyEntry({ columns, key, renamed_columns }: TableDescription): AddedTable["history"] {
  const newNames = new Map(Object.entries(renamed_columns));
  const inGold = (name: string) => newNames.get(name) ?? name;
  const untracked = columns
    .filter(({ name, type }) => WRITE_TIME.test(name) && ["timestamp", "date"].includes(type) && !key.includes(name))
    .map(({ name }) => inGold(name));
  return {
    business_key: key.length > 1 ? key.map(inGold) : inGold(key[0] ?? ""),
    ...(untracked.length && { untracked_columns: untracked }),
    ...(newNames.size && { renamed_columns }),
  };
}
