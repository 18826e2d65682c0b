import type { Shape } from "../dataset";

interface JsonSchema {
  $ref?: string;
  type?: string | string[];
  format?: string;
  enum?: unknown[];
  const?: unknown;
  items?: JsonSchema;
  properties?: Record<string, JsonSchema>;
  allOf?: JsonSchema[];
  anyOf?: JsonSchema[];
  oneOf?: JsonSchema[];
}

const TYPES: Record<string, string> = { string: "string", integer: "long", number: "double", boolean: "boolean" };
const FORMATS: Record<string, string> = { date: "date", "date-time": "timestamp" };

/**
 * Converts a JSON Schema to the types of a message's fields. A field that has no single type gets the type "json", and
 * is stored as text. Throws an error if the schema is invalid or unsupported.
 */
export function shapeOf(root: JsonSchema): Record<string, Shape> {
  /** Returns undefined for a value that can only be null. */
  function convert(schema: JsonSchema, ancestors: JsonSchema[]): Shape | undefined {
    if (typeof schema !== "object" || !schema || ancestors.includes(schema)) return "json";
    const convertChild = (inner: JsonSchema) => convert(inner, [...ancestors, schema]);
    const parts = [schema.$ref ? [resolveReference(root, schema.$ref)] : [], schema.allOf, schema.anyOf, schema.oneOf];
    const values = schema.enum ?? ("const" in schema ? [schema.const] : []);
    const types = [schema.type ?? values.map(typeOf)].flat();
    const directShapes = (types.length || !schema.properties ? types : ["object"]).map((type): Shape | undefined => {
      if (type === "object") {
        const fields = Object.entries(schema.properties ?? {}).map(([key, field]) => [
          key,
          convertChild(field) ?? "json",
        ]);
        return Object.fromEntries(fields);
      }
      if (type === "array")
        return schema.items && !Array.isArray(schema.items) ? [convertChild(schema.items) ?? "json"] : "json";
      if (type !== "null" && !TYPES[type])
        throw new Error(`has the type ${JSON.stringify(type)}, which is not a JSON Schema type`);
      return (type === "string" && FORMATS[schema.format ?? ""]) || TYPES[type];
    });
    const all = [...directShapes, ...parts.flatMap((list) => list ?? []).map(convertChild)];
    const known = all.filter((candidate) => candidate !== undefined);
    if (!known.length) return all.length ? undefined : "json";
    const merged = known.reduce(mergeShapes);
    return isObject(merged) && !Object.keys(merged).length ? "json" : merged;
  }
  const merged = convert(root, []);
  if (!isObject(merged)) throw new Error('does not describe an object. Give it "type": "object" and its "properties"');
  return merged;
}

const isObject = (shape?: Shape): shape is Record<string, Shape> => typeof shape === "object" && !Array.isArray(shape);

function typeOf(value: unknown): string {
  if (value === null) return "null";
  if (Number.isInteger(value)) return "integer";
  return Array.isArray(value) ? "array" : typeof value;
}

function mergeShapes(a: Shape, b: Shape): Shape {
  if (isObject(a) && isObject(b)) {
    const fields = Object.entries(b).map(([key, shape]) => [
      key,
      Object.hasOwn(a, key) ? mergeShapes(a[key] as Shape, shape) : shape,
    ]);
    return { ...a, ...Object.fromEntries(fields) };
  }
  if (Array.isArray(a) && Array.isArray(b)) return [mergeShapes(a[0], b[0])];
  if (a === b) return a;
  return [a, b].every((candidate) => candidate === "long" || candidate === "double") ? "double" : "json";
}

function resolveReference(root: JsonSchema, reference: string): JsonSchema {
  const steps = reference
    .split("/")
    .map((step) => decodeURIComponent(step).replaceAll("~1", "/").replaceAll("~0", "~"));
  const found = steps.slice(1).reduce<unknown>((schema, step) => (schema as Record<string, unknown>)?.[step], root);
  if (steps[0] !== "#" || !found)
    throw new Error(`has the $ref "${reference}", which is not in this file. Copy the definition into this file`);
  return found;
}
