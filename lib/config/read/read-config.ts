import { readFileSync } from "node:fs";
import { getNodeValue, type Node, type ParseError, parseTree, printParseErrorCode } from "jsonc-parser";
import type { z } from "zod";
import { type KeyPath, type Report, suggest } from "../problems";

const ENCODING_BY_BOM: Record<string, string> = { fffe: "utf-16le", feff: "utf-16be" };

/** Reads a text file that is encoded in UTF-8, or in UTF-16 with a byte-order mark. */
export function readText(path: string, report: Report): string | undefined {
  try {
    const bytes = readFileSync(path);
    const encoding = ENCODING_BY_BOM[bytes.toString("hex", 0, 2)] ?? "utf-8";
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (error) {
    const code = (error as NodeJS.ErrnoException).code;
    report([], code?.includes("ENCODING") ? "is not UTF-8 text. Save it as UTF-8." : `cannot be read (${code}).`);
    return undefined;
  }
}

/**
 * Reads a JSON file, which may contain comments, and reports everything that the schema rejects. The valid keys are
 * still returned, so that the checks across files can report their problems in the same pass.
 */
export function readConfig<S extends z.ZodObject>(path: string, schema: S, report: Report): Partial<z.output<S>> {
  const json = readJson(path, report);
  return json ? checkConfig(json, schema, report) : {};
}

export function checkConfig<S extends z.ZodObject>(
  json: Record<string, unknown>,
  schema: S,
  report: Report,
): Partial<z.output<S>> {
  const values: Record<string, unknown> = {};
  for (const key of Object.keys(json).filter((key) => !Object.hasOwn(schema.shape, key))) {
    const knownKeys = Object.keys(schema.shape).filter((known) => known !== "$schema");
    report([key], `unknown key. ${suggest(key, knownKeys)}`);
  }
  for (const [key, field] of Object.entries<z.ZodType>(schema.shape)) {
    const parsed = field.safeParse(json[key], { error: explainIssue, reportInput: true });
    // An invalid key is stored as undefined, so that later checks do not also report it as missing.
    if (!parsed.success || parsed.data !== undefined) values[key] = parsed.data;
    for (const issue of parsed.error?.issues ?? []) reportIssue(issue, [key, ...issue.path], report);
  }
  return values as Partial<z.output<S>>;
}

export function readJson(path: string, report: Report): Record<string, unknown> | undefined {
  const text = readText(path, report);
  if (text === undefined) return undefined;
  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true });
  if (errors[0]) {
    const line = text.slice(0, errors[0].offset).split("\n").length;
    const reason = printParseErrorCode(errors[0].error)
      .replace(/\B[A-Z]/g, " $&")
      .toLowerCase();
    report(
      [],
      `is not valid JSON: ${reason} on line ${line}, at ${formatValue(text.slice(errors[0].offset).split(/\r?\n/)[0])}.`,
    );
  } else if (tree?.type !== "object") {
    report([], "must hold one JSON object: { … }.");
  } else {
    reportRepeatedKeys(tree, [], report);
    return getNodeValue(tree);
  }
  return undefined;
}

function reportRepeatedKeys(node: Node, path: KeyPath, report: Report): void {
  const seen = new Set<PropertyKey>();
  for (const [index, child] of (node.children ?? []).entries()) {
    const [key, value] = child.type === "property" ? [child.children?.[0]?.value, child.children?.[1]] : [index, child];
    if (seen.has(key)) report([...path, key], "is given twice. Remove one.");
    seen.add(key);
    if (value) reportRepeatedKeys(value, [...path, key], report);
  }
}

const TYPE_DESCRIPTIONS: Record<string, string> = {
  string: "text in quotes",
  number: "a number",
  int: "a whole number",
  boolean: "true or false",
  array: "a list: [ … ]",
  object: "an object: { … }",
  record: "an object: { … }",
};

const explainIssue: z.core.$ZodErrorMap = (issue) => {
  switch (issue.code) {
    case "unrecognized_keys": {
      const known = Object.keys((issue.inst as z.ZodObject).shape);
      return issue.keys.map((key) => suggest(key, known)).join("\n");
    }
    case "invalid_type":
      return `must be ${TYPE_DESCRIPTIONS[issue.expected] ?? issue.expected}.`;
    case "invalid_value":
      return `is not allowed. ${suggest(String(issue.input ?? ""), issue.values.map(String))}`;
    case "invalid_key":
      return issue.issues[0]?.message;
    case "too_small":
      return issue.origin === "number" ? `must be at least ${issue.minimum}.` : "must not be empty.";
    case "too_big":
      return `must be at most ${issue.maximum}${issue.origin === "string" ? " characters long" : ""}.`;
    default:
      return undefined;
  }
};

function reportIssue(issue: z.core.$ZodIssue, path: KeyPath, report: Report): void {
  if (issue.code === "unrecognized_keys") {
    const hints = issue.message.split("\n");
    for (const [index, key] of issue.keys.entries()) report([...path, key], `unknown key. ${hints[index]}`);
  } else if (issue.input === undefined) {
    report(path, `is missing. ${issue.message.replace(/^is not allowed\. /, "").replace(/^must/, "It must")}`);
  } else {
    report(path, `${formatValue(issue.input)} ${issue.message}`);
  }
}

function formatValue(value: unknown): string {
  // A URL may contain a password or a token.
  const text = JSON.stringify(value)
    .replace(/(:\/\/)[^/"]*@/g, "$1")
    .replace(/(:\/\/[^?"]*\?)[^"]*/g, "$1…");
  return text.length > 70 ? `${text.slice(0, 69)}…` : text;
}
