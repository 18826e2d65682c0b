// Commander keeps only one value of a repeated option. These checks refuse a command that would lose the others.
import type { Command } from "commander";
import { UsageError } from "../errors";
import { repeatable } from "./context";

/** Makes each single-value option reject a second, different value, before or after the command's name. */
export function refuseRepeatedOptions(program: Command): void {
  const firstValues = new Map<string, unknown>();
  for (const command of [program, ...program.commands]) {
    for (const option of command.options) {
      const takesValue = option.required || option.optional;
      if (!takesValue || option.variadic || option.parseArg === repeatable) continue;
      const name = option.name();
      command.on(`option:${name}`, (value) => {
        // The message leaves out the values, since a URL may hold a secret.
        if (firstValues.has(name) && firstValues.get(name) !== value)
          throw new UsageError(
            `--${name} is given more than once, but it takes one value. Give it once, and run the command again for each other value.`,
          );
        firstValues.set(name, value);
      });
    }
  }
}

/** Collects the pairs of a repeatable option such as `--set key=value`. A key may not have two different values. */
export function valuesByKey(flag: string, pairs: [key: string, value: string][]): Record<string, string> {
  const values = new Map<string, string>();
  for (const [key, value] of pairs) {
    if (values.has(key) && values.get(key) !== value)
      throw new UsageError(`${flag} gives "${key}" more than one value. Keep only one of them.`);
    values.set(key, value);
  }
  return Object.fromEntries(values);
}
