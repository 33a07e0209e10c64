"""The order of folders that docs/architecture.md gives."""

import ast
import graphlib
import subprocess
import sys
from collections import Counter

from loopit.base.resources import PACKAGE

ORDER = [
    *("base", "uniformity", "families", "loo", "readers", "stan", "plots", "checking", "dgps"),
    *("models", "study.design", "study.storage", "study.running", "study.summaries"),
    *("report", "cli"),
]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.glob("*/**/*.py")
}


def imports(module):
    """Those within functions and those for type checking count too."""
    for node in ast.walk(ast.parse(MODULES[module].read_bytes())):
        if isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith("loopit."):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}".removeprefix("loopit.")
                yield whole if whole in MODULES else node.module.removeprefix("loopit.")


def rank(module):
    return next(i for i, folder in enumerate(ORDER) if f"{module}.".startswith(f"{folder}."))


def test_a_folder_imports_only_from_those_before_it():
    upward = [(a, b) for a in MODULES for b in imports(a) if rank(b) > rank(a)]
    assert upward == []


def test_no_files_form_a_circle():
    order = graphlib.TopologicalSorter({module: set(imports(module)) for module in MODULES})
    assert set(order.static_order()) == set(MODULES)


def test_no_two_public_classes_share_a_name():
    nodes = (node for path in MODULES.values() for node in ast.parse(path.read_bytes()).body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


def test_the_top_of_the_package_holds_no_loose_module():
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}


def test_importing_loopit_loads_neither_stan_nor_snakemake_nor_matplotlib():
    code = "import sys, loopit; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"stanli", "bridgestan", "snakemake", "matplotlib", "pandas"} & set(loaded)
