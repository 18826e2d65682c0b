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

const GENERATED_MARKER = "<!-- `npm run task schemas` writes the rest of this page from the schemas. -->";

// The keys nested under these are left out, because they repeat keys that are listed elsewhere.
const NOT_EXPANDED = /^(worker_sizes\.\w+|environments\.<name>\.datasets)$/;

/** Returns the text of docs/config.md with its reference tables regenerated. */
export function withReference(page: string): string {
  const { root, bronze, silver, gold } = Object.fromEntries(
    Object.entries(jsonSchemas()).map(([file, text]) => [file.split(".")[0], tableRows(JSON.parse(text), "")]),
  ) as Record<"root" | "bronze" | "silver" | "gold", string[]>;
  const common = bronze.filter((row) => silver.includes(row));
  const sections = {
    "Project config": root,
    "Every dataset": common.filter((row) => !row.startsWith("| `maintenance.")),
    Bronze: bronze.filter((row) => !common.includes(row)),
    "Silver and gold": silver.filter((row) => !common.includes(row)),
    Gold: gold.filter((row) => !silver.includes(row)),
  };
  const tables = Object.entries(sections).map(([title, rows]) =>
    [`## ${title}\n`, "| Key | Type | Description |", "|---|---|---|", ...rows].join("\n"),
  );
  return `${[page.split(GENERATED_MARKER)[0] + GENERATED_MARKER, ...tables].join("\n\n")}\n`;
}

function tableRows(schema: Schema, prefix: string): string[] {
  if (schema.items) return tableRows(schema.items, `${prefix.slice(0, -1)}[].`);
  if (typeof schema.additionalProperties === "object")
    return tableRows(schema.additionalProperties, `${prefix}<name>.`);
  return Object.entries(schema.properties ?? {}).flatMap(([key, field]) => {
    if (key === "$schema") return [];
    const hasScalarDefault = field.default !== undefined && typeof field.default !== "object";
    const value = [
      describeType(field),
      schema.required?.includes(key) && "required",
      hasScalarDefault && `default \`${field.default}\``,
    ];
    const description = (field.description ?? "").replace(/[|<*]|(?<=\W)_|_(?=\W)/g, "\\$&");
    const row = `| \`${prefix}${key}\` | ${value.filter(Boolean).join("; ")} | ${description} |`;
    return [row, ...(NOT_EXPANDED.test(prefix + key) ? [] : tableRows(field, `${prefix}${key}.`))];
  });
}

function describeType(schema: Schema): string {
  const choices = schema.enum ?? (schema.const === undefined ? undefined : [schema.const]);
  const typeNames: Record<string, string> = { array: "list" };
  if (choices) return choices.map((choice) => `\`${choice}\``).join(", ");
  return schema.anyOf?.map(describeType).join(" or ") ?? typeNames[schema.type ?? ""] ?? schema.type ?? "";
}
