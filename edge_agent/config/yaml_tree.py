"""YAML text to plain values, remembering the line of each. Errors never quote a line: it may be a secret."""

import re
import warnings
from dataclasses import dataclass

from ruamel.yaml import YAML
from ruamel.yaml.constructor import DuplicateKeyError, SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from edge_agent.errors import InputError, quoted

MAX_DEPTH = 20
MAX_VALUES = 50_000

Keys = tuple[str | int, ...]


class _Constructor(SafeConstructor):
    """Keeps `0042` and `2024-05-14` as the text that was typed: they are names here, if anything."""

    def integer(self, node: ScalarNode) -> object:
        return int(node.value) if re.fullmatch(r"[-+]?(0|[1-9][0-9]{0,17})", node.value) else node.value


_Constructor.add_constructor("tag:yaml.org,2002:int", _Constructor.integer)
_Constructor.add_constructor("tag:yaml.org,2002:timestamp", _Constructor.construct_yaml_str)


@dataclass(frozen=True)
class Tree:
    value: object
    root: Node | None

    def line(self, keys: Keys) -> int:
        """The line of the value at `keys`, or of the nearest one above it that exists."""
        node, line = self.root, 1
        for key in keys:
            if isinstance(node, MappingNode):
                found = [pair for pair in node.value if pair[0].value == str(key)]
            elif isinstance(node, SequenceNode) and isinstance(key, int):
                found = [(item, item) for item in node.value[key : key + 1]]
            else:
                break
            if not found:
                break
            line, node = found[0][0].start_mark.line + 1, found[0][1]
        return line


def parse(text: str, source: str) -> Tree:
    yaml = YAML(typ="safe", pure=True)
    yaml.Constructor = _Constructor
    yaml.max_depth = MAX_DEPTH
    try:
        with warnings.catch_warnings(action="ignore"):
            root = yaml.compose(text.replace("\N{NO-BREAK SPACE}", " "))  # as pasted from a page or an email
            _limit_size(root, source)
            return Tree(None if root is None else yaml.constructor.construct_document(root), root)
    except MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        raise InputError(f"{source}:{mark.line + 1 if mark else 1}: {_explain(error)}") from None
    except (YAMLError, RecursionError, ValueError, TypeError, KeyError, AssertionError) as error:
        raise InputError(
            f"{source}: not valid YAML ({type(error).__name__}). Remove any control characters, tags and directives."
        ) from None


def _explain(error: MarkedYAMLError) -> str:
    problem = str(error.problem)
    if isinstance(error, DuplicateKeyError):
        key = re.search(r'key "(.*?)"', problem)
        return f"the key {quoted(key[1]) if key else ''} appears twice. Keep one."
    if "'\\t'" in problem:
        return "YAML allows no tab here. Use spaces."
    if "depth" in problem:
        return f"values are nested more than {MAX_DEPTH} deep. Check that this is a site file."
    if "alias" in problem or "tag" in problem:
        return "YAML reads a leading * or ! as an alias or a tag, and knows no such one. Put text in quotes."
    return f"not valid YAML: {problem}. Check the indentation, brackets and quotes here and just above."


def _limit_size(root: Node | None, source: str) -> None:
    """Aliases can make a small file expand without end."""
    pending = [root]
    for _ in range(MAX_VALUES):
        if not pending:
            return
        node = pending.pop()
        if isinstance(node, MappingNode):
            pending += [part for pair in node.value for part in pair]
        elif isinstance(node, SequenceNode):
            pending += node.value
    raise InputError(f"{source}: more than {MAX_VALUES:,} values, with aliases expanded. Use fewer aliases.")
