"""How the scripts note what they see, and run the command."""

import json
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
from click.testing import CliRunner


def plain(value):
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return float(f"{value:.9g}") if isinstance(value, float) else value


def show(seen):
    lines = (f"{json.dumps(key)}: {json.dumps(plain(value))}" for key, value in seen.items())
    print("{\n" + ",\n".join(lines) + "\n}")


def attributes(owner, names):
    return {name: getattr(owner, name) for name in names.split()}


def outline(value):
    """Keys and types alone: for prose, and for a sampler's draws, which differ between machines."""
    if isinstance(value, dict):
        return {key: outline(item) for key, item in value.items()}
    return type(value).__name__


def present(names):
    """As a mapping, so that more may be added."""
    return dict.fromkeys(sorted(map(str, names)), True)


def file_type(path):
    return Path(path).read_bytes()[:4].decode("latin-1")


def command(*arguments, status=0, stdin=None):
    """What `loopit` prints. It runs in this process, which is quicker."""
    main = entry_points(group="console_scripts")["loopit"].load()
    result = CliRunner().invoke(main, list(map(str, arguments)), stdin, catch_exceptions=False)
    assert result.exit_code == status, (arguments, result.exit_code, result.output)
    return result.stdout
