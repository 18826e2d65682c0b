/** One line of `lake doctor`. Unless it is ok, its text says what to do. */
export interface Finding {
  subject: string;
  status: "ok" | "note" | "problem";
  text: string;
}

/** What `check` says is well, or the problem that it throws. */
export async function attempt(subject: string, check: () => string | Promise<string>): Promise<Finding> {
  try {
    return { subject, status: "ok", text: await check() };
  } catch (error) {
    return { subject, status: "problem", text: (error as Error).message };
  }
}
