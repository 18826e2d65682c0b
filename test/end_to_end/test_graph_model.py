"""Runs random commands on a graph of datasets through the real CLI, and compares it with a model after each command."""

import json
import random

import pytest

from graph_model import BOTH, COPY, FACT, HISTORIES, INPUTS, LOG, A, B, File, Model
from history_model import jan
from project_cli import ProjectCli

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted", "warm_jvm")]

LOADS = ("new", "late", "correction", "earlier_content", "repeat")
OPERATIONS = (*LOADS, "late", "correction", "backfill", "failure", "edit", "undo", "rebuild", "accept", "run")
TRANSFORMS = {
    BOTH: "SELECT k, concat_ws(' ', a_value, coalesce(b_value, '-'), 'c{}') AS value FROM joined",
    COPY: "SELECT k, concat_ws(' ', value, 'c{}') AS value FROM both",
    FACT: """
        SELECT k, concat_ws(' ', a.value, coalesce(both.value, '-'), coalesce(log.value, '-'), 'c{}') AS value
        FROM a LEFT JOIN both USING (k) LEFT JOIN log USING (k)""",
}


class GraphRunner:
    def __init__(self, project, seed):
        self.project = project
        self.cli = ProjectCli(project)
        self.model = Model()
        self.rng = random.Random(seed)
        self.files = 0
        self.entries_by_command = {name: [] for name in HISTORIES}
        """The number of load log entries that each command wrote, which is what --undo counts."""

    def configure(self, broken=None):
        project = self.project
        for name in (A, B):
            project.add(name, source_url="unused.csv")
        join = "SELECT k, a.value AS a_value, b.value AS b_value FROM a LEFT JOIN b USING (k)"
        project.add("silver/joined", {"transform.sql": join}, source_datasets=[A, B])
        for name, inputs in INPUTS.items():
            config = {"source_datasets": ["silver/joined"] if name == BOTH else inputs}
            if name in HISTORIES:
                config["temporal_config"] = {"business_key": "k", "business_columns": ["value"]}
            if name == LOG:
                config["temporal_config"]["changes"] = {"time": "at", "order": ["seq"]}
            if name == broken:
                config["expectations"] = [{"name": "broken", "condition": "false", "on_violation": "fail"}]
            files = {"transform.sql": TRANSFORMS[name].format(self.model.code[name])} if name in TRANSFORMS else {}
            project.add(name, files, **config)

    def step(self, operation):
        before = {name: self.count_entries(name) for name in HISTORIES}
        description = self.load(operation) if operation in LOADS else getattr(self, operation)()
        for name in HISTORIES:
            if operation != "undo" and (added := self.count_entries(name) - before[name]):
                self.entries_by_command[name].append(added)
        return description

    def start(self):
        self.configure()
        return self.run_files(2, {A: self.new_file(2), B: self.new_file(2)})

    def load(self, kind):
        name = self.rng.choice((A, B))
        day, file = self.choose_load(name, kind)
        return self.run_files(day, {name: file})

    def run(self):
        """An ordinary run on the next day, on which neither source has changed."""
        day = self.latest_day() + 1
        return self.run_files(day, {name: files[max(files)] for name, files in self.model.bronze.items()})

    def failure(self):
        name = self.rng.choice((A, B))
        day, file = self.choose_load(name, self.rng.choice(("new", "new", "late", "correction")))
        # The fact is left out, because a past date does not reach it and so would not fail.
        broken = self.rng.choice([BOTH, COPY, *([LOG] if name == B else [])])
        self.configure(broken)
        description = self.run_files(day, {name: file}, broken)
        self.configure()
        return f"{description} while {broken} fails"

    def backfill(self):
        """A backfill may run new code on other dates than its own, so the model has it only where there is none."""
        if not self.model.is_settled():
            return self.load("late")
        name = self.rng.choice((A, B))
        day, file = self.choose_load(name, self.rng.choice(("late", "correction")))
        self.model.run(day, {name: file})
        self.cli.backfill(name, {jan(day): file.text()})
        self.forget_commands()
        return f"backfill {name} {day} {file}"

    def edit(self):
        name = self.rng.choice(list(TRANSFORMS))
        self.model.code[name] += 1
        self.configure()
        return f"edit {name}"

    def undo(self):
        names = [name for name in HISTORIES if len(self.entries_by_command[name]) > 1]
        if not names:
            return self.load("new")
        name = self.rng.choice(names)
        self.model.undo(name)
        self.cli("restore", name, "--undo", str(self.entries_by_command[name].pop()))
        return f"undo {name}"

    def rebuild(self):
        edited = [name for name in (BOTH, COPY) if self.model.code[name]]
        name = self.rng.choice(edited or HISTORIES)
        self.model.rebuild(name)
        self.cli("rebuild", name, *([] if name == LOG else ["--latest-files"]))
        return f"rebuild {name}"

    def accept(self):
        if not self.model.stale():
            return self.edit()
        name = self.rng.choice(sorted(self.model.stale()))
        self.model.accept(name)
        self.cli("status", "--accept", name, code=None)
        return f"accept {name}"

    def check(self, context):
        for name in HISTORIES:
            rows = self.project.rows(name, "k", "value", "active_from", "active_to")
            stored = [(k, value, first.day, None if last.year == 9999 else last.day) for k, value, first, last in rows]
            assert sorted(stored) == self.model.versions(name), f"{name} after {context}"
        assert self.project.rows(FACT, "k", "value") == self.model.fact_rows(), f"{FACT} after {context}"
        a, b = (files[max(files)] for files in self.model.bronze.values())
        assert self.project.rows(B, "k", "value") == [(key, f"f{b.number}") for key in b.keys], context
        joined = [(key, f"f{a.number}", f"f{b.number}" if key in b.keys else None) for key in a.keys]
        assert self.project.rows("silver/joined", "k", "a_value", "b_value") == joined, context
        stale = self.cli.stale()
        assert stale.keys() == self.model.stale(), f"{stale} after {context}"

    def run_files(self, day, files, broken=None):
        succeeds = self.model.run(day, files, broken)
        texts = {name.removeprefix("bronze/"): file.text() for name, file in files.items()}
        self.cli.run(jan(day), code=0 if succeeds else 1, **texts)
        return f"run {day} {files}"

    def choose_load(self, name, kind):
        files = self.model.bronze[name]
        late_days = [day for day in range(3, self.latest_day()) if day not in files]
        if kind == "new" or (kind == "late" and not late_days):
            day = self.latest_day() + 2
        else:
            day = self.rng.choice(late_days if kind == "late" else sorted(files))
        if kind == "repeat":
            return day, files[day]
        if kind == "earlier_content":
            return day, files[self.rng.choice([earlier for earlier in files if earlier < day] or [day])]
        return day, self.new_file(day)

    def forget_commands(self):
        """A backfill does not record a date on which nothing changed as the model does, so no undo reaches it."""
        self.entries_by_command = {name: [] for name in HISTORIES}

    def new_file(self, day):
        self.files += 1
        return File(self.files, day)

    def latest_day(self):
        return max(day for files in self.model.bronze.values() for day in files)

    def count_entries(self, name):
        entries = (self.project.warehouse / name / "_loads").glob("0*.json")
        return sum(json.loads(entry.read_text())["operation"] == "load" for entry in entries)


def run_story(project, seed, operations):
    runner = GraphRunner(project, seed)
    story = []
    for operation in ("start", "new", *operations):
        story.append(runner.step(operation))
        runner.check("\n".join(story))


def test_the_graph_matches_the_model_after_every_command(project):
    run_story(project, 1, ["failure", "late", "edit", "correction", "rebuild", "undo", "run"])


@pytest.mark.release
@pytest.mark.parametrize("seed", range(6))
def test_long_random_stories(project, seed):
    rng = random.Random(seed)
    run_story(project, seed, ["new", *rng.sample(OPERATIONS, len(OPERATIONS))])
