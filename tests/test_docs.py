"""The manual against the product: its links, the paths and commands that it names, and its first study."""

import os
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest
import typer
from pydantic import BaseModel

from edge_agent.cli.app import app
from edge_agent.config.schema import Config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
FOLDERS = ("edge_agent", "tests", "benchmarks", "config", "systemd", "samples", "docs")
TOPICS = ("config/set", "config/state")
OTHER_PROGRAMS_FLAGS = {"--offline", "--build", "--now"}
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)
COMMAND_LINE = typer.main.get_command(app)

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text()), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def link_targets(page):
    targets = re.findall(r"\]\(([^)\s]+)\)", FENCE.sub("", page.read_text()))
    return [target for target in targets if "://" not in target]


def broken_links(page):
    for target in link_targets(page):
        path, _, anchor = target.partition("#")
        linked = page.parent / path if path else page
        if not linked.exists() or (anchor and anchor not in anchors(linked)):
            yield target


def missing_paths(text):
    paths = re.findall(rf"(?<![\w/.-])(?:\.\./)?((?:{'|'.join(FOLDERS)})/[\w/.-]*\w)", text)
    paths += [f"benchmarks/{name}.py" for name in re.findall(r"-m benchmarks\.(\w+)", text)]
    return [path for path in paths if path not in TOPICS and not (ROOT / path).exists()]


def flags_of(command):
    return {flag for parameter in command.params for flag in (*parameter.opts, *parameter.secondary_opts)} | {"--help"}


def all_flags(command):
    return flags_of(command).union(*map(all_flags, getattr(command, "commands", {}).values()))


def flags_in(text):
    return re.findall(r"(?<![\w-])--?[a-z][\w-]*", text)


def mistakes_in(typed):
    """What the command line would not know, in the words that follow `edge-agent`."""
    command, words = COMMAND_LINE, typed.split()
    while hasattr(command, "commands") and words and re.fullmatch(r"[a-z][a-z-]*", words[0]):
        name = words.pop(0)
        if name not in command.commands:
            return [f"{typed}: no command {name}"]
        command = command.commands[name]
    return [f"{typed}: no flag {flag}" for flag in flags_in(" ".join(words)) if flag not in flags_of(command)]


def wrong_commands(text):
    """Whole commands, in shell blocks or inline, and flags that are named by themselves."""
    scripts = [body.replace("\\\n", " ") for language, body in FENCE.findall(text) if language == "sh"]
    spans = [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", FENCE.sub("", text))]
    for line in [*"".join(scripts).splitlines(), *spans]:
        for typed in re.findall(r"(?<!-u )(?<![\w-])(?<!etc/)edge-agent ([^#&|;>]*)", line):
            yield from mistakes_in(typed)
    for span in spans:
        if span.partition(" ")[0] in COMMAND_LINE.commands:
            yield from mistakes_in(span)
        elif span.startswith("--"):
            yield from (flag for flag in flags_in(span) if flag not in all_flags(COMMAND_LINE) | OTHER_PROGRAMS_FLAGS)


@every_page
def test_links_paths_and_commands_are_real(page):
    assert list(broken_links(page)) == []
    assert missing_paths(re.sub(r"\]\([^)]*\)", "", page.read_text())) == []
    assert list(wrong_commands(page.read_text())) == []


def test_the_checks_find_mistakes(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `title`\n[a](#a-title) [b](#other) [c](gone.md)")
    assert list(broken_links(page)) == ["#other", "gone.md"]
    assert missing_paths("`edge_agent/api.py`, `edge_agent/gone.py`") == ["edge_agent/gone.py"]
    assert len(list(wrong_commands("`edge-agent trian`, `train --day`, `controller show -x`, `--gone`, `--day`"))) == 4
    assert len(list(wrong_commands("```sh\nsudo -u edge-agent edge-agent train \\\n  --day 1\n```"))) == 1


def test_every_page_is_linked_from_another():
    linked = {(page.parent / target.partition("#")[0]).resolve() for page in PAGES for target in link_targets(page)}
    assert [page for page in PAGES[1:] if page.resolve() not in linked] == []


def test_every_command_is_listed():
    page = (ROOT / "docs/reference/commands.md").read_text()
    shown = [name for name, command in COMMAND_LINE.commands.items() if not command.hidden]
    assert [name for name in shown if not re.search(rf"`{name}[ `]", page)] == []


def test_pages_that_other_files_point_to_exist():
    kinds = (".py", ".yaml", ".conf", ".service", ".sh", ".txt")
    files = [*ROOT.glob("*"), *(file for folder in FOLDERS for file in (ROOT / folder).rglob("*"))]
    pointers = {
        (str(file.relative_to(ROOT)), page)
        for file in files
        if file.suffix in kinds and "released" not in file.parts
        for page in re.findall(r"docs/[\w/-]+\.(?:md|svg)", file.read_text(errors="replace"))
    }
    assert pointers
    assert [(file, page) for file, page in pointers if not (ROOT / page).exists()] == []


def sections_in(annotation):
    """The sections that a key can hold, each with whether the user names it, like a lane group."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [(annotation, False)]
    named = typing.get_origin(annotation) is dict
    return [(section, named or below) for part in typing.get_args(annotation) for section, below in sections_in(part)]


def schema_keys(section, prefix=""):
    for key, field in section.model_fields.items():
        inner = sections_in(field.annotation)
        if not inner:
            yield prefix + key
        for subsection, named in inner:
            yield from schema_keys(subsection, f"{prefix}{key}.{'*.' if named else ''}")


def listed_keys():
    """A row's first cell has keys under the heading's section. `.key` stands beside the key before it."""
    prefix = key = ""
    for line in (ROOT / "docs/reference/site-file.md").read_text().splitlines():
        if line.startswith("## "):
            prefix = f"{line[3:]}."
        elif line.startswith("| `"):
            for name in re.findall(r"`([^`]+)`", line.split("|")[1]):
                key = key.rpartition(".")[0] + name if name.startswith(".") else prefix + re.sub(r"<\w+>", "*", name)
                yield key


def test_the_site_file_page_lists_the_keys_of_the_schema():
    keys, listed = set(schema_keys(Config)), set(listed_keys())
    sections = {key.rpartition(".")[0] for key in keys}
    assert keys - listed == set()
    assert listed - keys - sections == set()


def test_the_sample_is_what_its_script_makes(tmp_path):
    script = [sys.executable, ROOT / "samples/make_export.py", tmp_path / "made.csv"]
    subprocess.run(script, check=True, env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert (tmp_path / "made.csv").read_text() == (ROOT / "samples/synthetic-export.csv").read_text()


def test_the_first_study_runs_and_prints_what_the_pages_quote(tmp_path):
    blocks = FENCE.findall((ROOT / "docs/tutorial/first-study.md").read_text())
    _installation, *scripts = [body for language, body in blocks if language == "sh"]
    for folder in ("samples", "config"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    script = "\n".join([f'edge-agent() {{ "{sys.executable}" -m edge_agent "$@"; }}', *scripts])
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    blocks += FENCE.findall((ROOT / "docs/explanation/one-plan-change.md").read_text())
    quoted = [body for language, body in blocks if language == "text"]
    assert quoted
    for quotation in quoted:
        assert " ".join(quotation.split()) in " ".join(done.stdout.split())
