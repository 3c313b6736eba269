"""Everything that another program can be written against, as sets of names.

It uses only what every release has, so the same code describes a released commit and the working tree.
"""

import inspect
import json
import re
import socket
import subprocess
import sys

import typer

from edge_agent import api
from edge_agent.cli.app import app
from edge_agent.config.schema import Config


def run(folder, *arguments):
    command = [sys.executable, "-m", "edge_agent", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    return done.stdout


def ask(folder, route):
    """The running daemon's answer, or None."""
    with socket.socket(socket.AF_UNIX) as link:
        if link.connect_ex(str(folder / "state/status.sock")):
            return None
        link.sendall(f"GET {route} HTTP/1.0\r\n\r\n".encode())
        return link.makefile().read().partition("\n\n")[2]


def commands_and_flags(command=None, typed="edge-agent"):
    command = command or typer.main.get_command(app)
    names = {typed}
    for parameter in command.params:
        flags = [*parameter.opts, *parameter.secondary_opts]
        names |= {f"{typed} {flag}" for flag in flags if flag.startswith("-")}
    for name, subcommand in getattr(command, "commands", {}).items():
        if not subcommand.hidden:
            names |= commands_and_flags(subcommand, f"{typed} {name}")
    return names


def python_names():
    names = set(api.__all__)
    for name in api.__all__:
        if inspect.isfunction(function := getattr(api, name)):
            for place, parameter in enumerate(inspect.signature(function).parameters.values()):
                by_name_only = parameter.kind == parameter.KEYWORD_ONLY
                names.add(f"{name}({'*' if by_name_only else place}: {parameter.name})")
    return names


def site_file_keys():
    schema = Config.model_json_schema()

    def keys(node, path):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        for key, child in node.get("properties", {}).items():
            yield f"{path}{key}"
            yield from keys(child, f"{path}{key}.")
        for child in [*node.get("anyOf", ()), node.get("items"), node.get("additionalProperties")]:
            if isinstance(child, dict):
                yield from keys(child, path)

    return set(keys(schema, ""))


def fields(document, path=""):
    """The path of every key in a JSON document. The items of a list are taken together."""
    if isinstance(document, list):
        return {name for item in document for name in fields(item, path)}
    if isinstance(document, dict):
        return {name for key, value in document.items() for name in {path + key} | fields(value, f"{path}{key}.")}
    return set()


def metric_names(text):
    return set(re.findall(r"^edge_agent_\w+", text, re.MULTILINE))


def offline_surface(folder, day):
    """`folder` holds a site file, its model and its counts."""
    studies = {
        "replay": ("--day", day),
        "analyze": (),
        "backtest": ("--from", day),
    }
    documents = {
        f"{name} --json": fields(json.loads(run(folder, name, "counts.csv", "-c", "site.yaml", "--json", *flags)))
        for name, flags in studies.items()
    }
    return {"commands": commands_and_flags(), "python": python_names(), "site file": site_file_keys(), **documents}
