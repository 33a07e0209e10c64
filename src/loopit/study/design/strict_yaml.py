"""Reading YAML, less what would be silently misread and what would never finish."""

import re
from pathlib import Path
from typing import Any

import yaml

from loopit.base.errors import InputError
from loopit.base.text import read_text

MAX_DEPTH = 30
#: With every alias written out.
MAX_VALUES = 100_000
_MAX_CHARACTERS = 2_000_000


class _StrictLoader(yaml.SafeLoader):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._depth = self._values = 0
        self._sizes: dict[int, tuple[int, int]] = {}  # each whole node's values and height

    def compose_node(self, parent: Any, index: Any) -> Any:
        line, is_alias = self.peek_event().start_mark.line + 1, self.check_event(yaml.AliasEvent)
        before, self._depth = self._values, self._depth + 1
        node: Any = super().compose_node(parent, index) if self._depth <= MAX_DEPTH else None
        self._depth -= 1
        if node is not None and not is_alias:
            parts = [] if isinstance(node, yaml.ScalarNode) else node.value
            children = (n for part in parts for n in (part if isinstance(part, tuple) else [part]))
            height = 1 + max((self._sizes[id(child)][1] for child in children), default=0)
            self._sizes[id(node)] = self._values - before + 1, height
        values, height = self._sizes.get(id(node), (0, MAX_DEPTH + 1))  # or it holds itself
        self._values = before + values
        if self._depth + height > MAX_DEPTH:
            raise InputError(f"line {line}: it is nested past the limit of {MAX_DEPTH} levels")
        if self._values > MAX_VALUES:
            raise InputError(
                f"line {line}: with its aliases written out, it is past the limit of "
                f"{MAX_VALUES:,} values"
            )
        return node

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"line {line}: a key must be a name")
            if key.value in seen:
                raise InputError(f"line {line}: key {key.value!r} is repeated")
            if value.tag.endswith(":null") and not value.value:
                raise InputError(f"line {line}: {key.value!r} has no value; write null to drop it")
            seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_scalar(self, node: Any) -> Any:
        if node.tag.endswith(":int") and re.fullmatch(r"[+-]?0\d+|.*:.*", node.value):
            line = node.start_mark.line + 1
            raise InputError(f"line {line}: YAML does not read {node.value} as a decimal number")
        if node.tag.endswith(":int") and len(node.value) > 100:
            raise InputError(f"line {node.start_mark.line + 1}: a number has over 100 digits")
        return super().construct_scalar(node)


def parse_yaml(text: str, problem: str) -> Any:
    """``problem`` begins the message of any error."""
    try:
        if len(text) > _MAX_CHARACTERS:
            raise InputError(f"it is past the limit of {_MAX_CHARACTERS:,} characters")
        return yaml.load(text, _StrictLoader)
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{problem}: {str(error)[:500]}") from None


def read_config_file(path: Path) -> dict[str, Any]:
    values = parse_yaml(read_text(path), f"{path} is not a valid config")
    if not isinstance(values, dict):
        raise InputError(f"{path} must hold keys and values, such as `replicates: 100`")
    return values
