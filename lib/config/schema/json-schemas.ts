import { z } from "zod";
import { caseSchema } from "./case-schema";
import { DATASET_SCHEMAS } from "./dataset-schema";
import { rootSchema } from "./root-schema";

/**
 * Returns the content of each file in schemas/, by file name. Editors use these schemas for completion. `lake validate`
 * checks more than a JSON Schema can.
 */
export function jsonSchemas(): Record<string, string> {
  return Object.fromEntries(
    Object.entries({ root: rootSchema, ...DATASET_SCHEMAS, case: caseSchema }).map(([name, schema]) => [
      `${name}.schema.json`,
      `${JSON.stringify({ ...z.toJSONSchema(schema, { io: "input", target: "draft-7" }), allowComments: true }, null, 2)}\n`,
    ]),
  );
}
