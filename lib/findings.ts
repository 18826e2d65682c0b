/** One line of the output of `lake doctor`. Unless the status is "ok", the text says what to do. */
export interface Finding {
  subject: string;
  status: "ok" | "note" | "problem";
  text: string;
}

/** Runs `check`. Returns an "ok" finding with its result, or a "problem" finding with the error that it throws. */
export async function runCheck(subject: string, check: () => string | Promise<string>): Promise<Finding> {
  try {
    return { subject, status: "ok", text: await check() };
  } catch (error) {
    return { subject, status: "problem", text: (error as Error).message };
  }
}
