import { z } from "zod";

/** Matches a secret placeholder in a URL or a header. The job substitutes the value, so it is never stored. */
export const SECRET_PLACEHOLDER = /\{\{secret:([\w/+=.@!-]+)\}\}/g;

/** A secret that an AWS service manages has a "!" after the service's name, as in `rds!db-…`. */
export const secretName = z
  .string()
  .regex(/^[\w/+=.@!-]+$/, "is not a valid secret name. Use letters, digits and /_+=.@!-.");

/** Maps each secret that is listed, or has a placeholder in `texts`, to the environment variable for local runs. */
export function secretVariables(texts: string[], listed: string[]): Record<string, string> {
  const names = texts.flatMap((text) => [...text.matchAll(SECRET_PLACEHOLDER)].map(([, name = ""]) => name));
  return Object.fromEntries(
    [...listed, ...names].map((name) => [name, `LAKE_SECRET_${name.toUpperCase().replace(/\W/g, "_")}`]),
  );
}
