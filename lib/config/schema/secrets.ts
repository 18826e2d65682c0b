import { z } from "zod";

/** Stands for a secret's value in a URL or a header. The job fills it in, so the value is stored nowhere. */
export const SECRET = /\{\{secret:([\w/+=.@!-]+)\}\}/g;

/** A secret that an AWS service manages has a "!" after the service's name, as in `rds!db-…`. */
export const secretName = z
  .string()
  .regex(/^[\w/+=.@!-]+$/, "is not a secret's name. Use letters, digits and /_+=.@!-.");

/** The listed secrets and those that the texts name, each with the environment variable that holds it on a laptop. */
export function secretsIn(texts: string[], listed: string[]): Record<string, string> {
  const names = texts.flatMap((text) => [...text.matchAll(SECRET)].map(([, name = ""]) => name));
  return Object.fromEntries(
    [...listed, ...names].map((name) => [name, `LAKE_SECRET_${name.toUpperCase().replace(/\W/g, "_")}`]),
  );
}
