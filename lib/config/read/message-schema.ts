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

/** The types that a JSON Schema gives. What has no one type is "json", and is kept as text. Throws what is wrong. */
export function shapeOf(root: JsonSchema): Record<string, Shape> {
  /** Undefined for what can only be null. */
  function shape(schema: JsonSchema, trail: JsonSchema[]): Shape | undefined {
    if (typeof schema !== "object" || !schema || trail.includes(schema)) return "json";
    const of = (inner: JsonSchema) => shape(inner, [...trail, schema]);
    const parts = [schema.$ref ? [target(root, schema.$ref)] : [], schema.allOf, schema.anyOf, schema.oneOf];
    const values = schema.enum ?? ("const" in schema ? [schema.const] : []);
    const types = [schema.type ?? values.map(typeOf)].flat();
    const own = (types.length || !schema.properties ? types : ["object"]).map((type): Shape | undefined => {
      if (type === "object") {
        const fields = Object.entries(schema.properties ?? {}).map(([key, field]) => [key, of(field) ?? "json"]);
        return Object.fromEntries(fields);
      }
      if (type === "array") return schema.items && !Array.isArray(schema.items) ? [of(schema.items) ?? "json"] : "json";
      if (type !== "null" && !TYPES[type])
        throw new Error(`has the type ${JSON.stringify(type)}, which JSON Schema lacks`);
      return (type === "string" && FORMATS[schema.format ?? ""]) || TYPES[type];
    });
    const all = [...own, ...parts.flatMap((list) => list ?? []).map(of)];
    const known = all.filter((each) => each !== undefined);
    if (!known.length) return all.length ? undefined : "json";
    const whole = known.reduce(joined);
    return isObject(whole) && !Object.keys(whole).length ? "json" : whole;
  }
  const whole = shape(root, []);
  if (!isObject(whole)) throw new Error('describes no object. Give it "type": "object" and its "properties"');
  return whole;
}

const isObject = (shape?: Shape): shape is Record<string, Shape> => typeof shape === "object" && !Array.isArray(shape);

const typeOf = (value: unknown): string =>
  value === null ? "null" : Number.isInteger(value) ? "integer" : Array.isArray(value) ? "array" : typeof value;

function joined(a: Shape, b: Shape): Shape {
  if (isObject(a) && isObject(b)) {
    const both = Object.entries(b).map(([key, shape]) => [
      key,
      Object.hasOwn(a, key) ? joined(a[key] as Shape, shape) : shape,
    ]);
    return { ...a, ...Object.fromEntries(both) };
  }
  if (Array.isArray(a) && Array.isArray(b)) return [joined(a[0], b[0])];
  return a === b ? a : [a, b].every((each) => each === "long" || each === "double") ? "double" : "json";
}

function target(root: JsonSchema, reference: string): JsonSchema {
  const steps = reference
    .split("/")
    .map((step) => decodeURIComponent(step).replaceAll("~1", "/").replaceAll("~0", "~"));
  const found = steps.slice(1).reduce<unknown>((schema, step) => (schema as Record<string, unknown>)?.[step], root);
  if (steps[0] !== "#" || !found) throw new Error(`has the $ref "${reference}", which is not in this file. Copy it in`);
  return found;
}
