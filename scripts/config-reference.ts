import { jsonSchemas } from "../lib/config/schema/json-schemas";

interface Schema {
  type?: string;
  enum?: unknown[];
  const?: unknown;
  anyOf?: Schema[];
  items?: Schema;
  default?: unknown;
  description?: string;
  required?: string[];
  properties?: Record<string, Schema>;
  additionalProperties?: Schema | boolean;
}

const START = "<!-- `npm run task schemas` writes the rest of this page from the schemas. -->";

// These repeat keys that are listed elsewhere.
const CLOSED = /^(worker_sizes\.\w+|environments\.<name>\.datasets)$/;

/** docs/config.md, with its reference written anew. */
export function withReference(page: string): string {
  const { root, bronze, silver, gold } = Object.fromEntries(
    Object.entries(jsonSchemas()).map(([file, text]) => [file.split(".")[0], rowsOf(JSON.parse(text), "")]),
  ) as Record<"root" | "bronze" | "silver" | "gold", string[]>;
  const common = bronze.filter((row) => silver.includes(row));
  const sections = {
    "The root": root,
    "Every dataset": common.filter((row) => !row.startsWith("| `maintenance.")),
    Bronze: bronze.filter((row) => !common.includes(row)),
    "Silver and gold": silver.filter((row) => !common.includes(row)),
    Gold: gold.filter((row) => !silver.includes(row)),
  };
  const tables = Object.entries(sections).map(([title, rows]) =>
    [`## ${title}\n`, "| Key | Value | Meaning |", "|---|---|---|", ...rows].join("\n"),
  );
  return `${[page.split(START)[0] + START, ...tables].join("\n\n")}\n`;
}

function rowsOf(schema: Schema, prefix: string): string[] {
  if (schema.items) return rowsOf(schema.items, `${prefix.slice(0, -1)}[].`);
  if (typeof schema.additionalProperties === "object") return rowsOf(schema.additionalProperties, `${prefix}<name>.`);
  return Object.entries(schema.properties ?? {}).flatMap(([key, field]) => {
    if (key === "$schema") return [];
    const isPlain = field.default !== undefined && typeof field.default !== "object";
    const value = [
      kindOf(field),
      schema.required?.includes(key) && "required",
      isPlain && `default \`${field.default}\``,
    ];
    const meaning = (field.description ?? "").replace(/[|<*]|(?<=\W)_|_(?=\W)/g, "\\$&");
    const row = `| \`${prefix}${key}\` | ${value.filter(Boolean).join("; ")} | ${meaning} |`;
    return [row, ...(CLOSED.test(prefix + key) ? [] : rowsOf(field, `${prefix}${key}.`))];
  });
}

function kindOf(schema: Schema): string {
  const choices = schema.enum ?? (schema.const === undefined ? undefined : [schema.const]);
  const words: Record<string, string> = {
    string: "text",
    array: "list",
    integer: "whole number",
    boolean: "true or false",
  };
  if (choices) return choices.map((choice) => `\`${choice}\``).join(", ");
  return schema.anyOf?.map(kindOf).join(" or ") ?? words[schema.type ?? ""] ?? schema.type ?? "";
}
