import { readFileSync } from "node:fs";
import { JOB_TYPES, jobTypes } from "../../scripts/job-types";

test("TypeScript's types of the job spec and the result match Python's", async () => {
  expect(readFileSync(JOB_TYPES, "utf8")).toBe(await jobTypes());
});
