import { Argument, type Command } from "commander";
import { loadProject } from "../config/read/load-project";
import { referencesTo } from "../config/references";

const COMPLETE_COMMAND = "__complete";

/** Each script passes the words typed so far to the hidden command, and falls back to file names. */
const SCRIPTS: Record<string, string> = {
  bash: `_lake() {
  local IFS=$'\\n'
  COMPREPLY=($(lake ${COMPLETE_COMMAND} -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _lake lake`,
  zsh: `_lake() {
  local -a found=(\${(f)"$(lake ${COMPLETE_COMMAND} -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -a found; else _files; fi
}
compdef _lake lake`,
  fish: `complete -c lake -a '(lake ${COMPLETE_COMMAND} -- (commandline -opc)[2..] (commandline -ct | string collect -a) 2>/dev/null)'`,
};

export function addCompletionCommands(program: Command): void {
  program
    .command("completion")
    .summary("print a shell completion script")
    .description(
      "Print a script for your shell that completes commands, options and datasets. lake must be on the PATH.",
    )
    .addArgument(new Argument("<shell>").choices(Object.keys(SCRIPTS)))
    .addHelpText("after", '\nExample:\n  eval "$(lake completion bash)"')
    .action((shell: string) => console.log(SCRIPTS[shell]));
  program
    .command(COMPLETE_COMMAND, { hidden: true })
    .argument("[words...]")
    .action((words: string[]) => {
      const prefix = words.pop() ?? "";
      for (const word of new Set(candidates(program, words, prefix))) if (word.startsWith(prefix)) console.log(word);
    });
}

function candidates(program: Command, words: string[], prefix: string): string[] {
  const visible = program.createHelp().visibleCommands(program);
  const takesValue = (command: Command, word?: string) =>
    command.options.find(({ long, required }) => long === word && required);
  const commandIndex = words.findIndex(
    (word, index) => !word.startsWith("-") && !takesValue(program, words[index - 1]),
  );
  const command = visible.find((subcommand) => subcommand.name() === words[commandIndex]) ?? program;
  const project = () => {
    try {
      return loadProject(words.includes("--project") ? `${words[words.lastIndexOf("--project") + 1]}` : ".");
    } catch {
      return undefined;
    }
  };
  const option = takesValue(command, words.at(-1));
  if (option?.long === "--env") return Object.keys(project()?.config.environments ?? {});
  if (option) return option.argChoices ?? [];
  if (prefix.startsWith("-")) return [...command.options.flatMap(({ long }) => long ?? []), "--help"];
  if (command === program) return visible.map((subcommand) => subcommand.name());
  const typedArguments = words.filter(
    (word, index) => index > commandIndex && !word.startsWith("-") && !takesValue(command, words[index - 1]),
  );
  const argument = command.registeredArguments.find(
    ({ variadic }, index) => variadic || index === typedArguments.length,
  );
  const kind = argument?.name() ?? "";
  if (!["dataset", "bronze", "gold"].includes(kind)) return argument?.argChoices ?? [];
  const datasets = project()?.datasets.filter(({ layer }) => kind === "dataset" || kind === layer) ?? [];
  return datasets.flatMap(referencesTo);
}
