"""Generates the page on the numerics from the docstrings of the solvers and the estimators."""

import ast
from pathlib import Path

import ruinkernels
from ruinkernels.core.model import MODELS

KERNELS = Path(ruinkernels.__file__).parent
METHOD_NAMES = {name for model in MODELS.values() for name in model.methods}
MAIN_MODULES = ("method", "routes", "solver", "exact")  # these open their folder's section


def _markdown(docstring):
    """Fence the indented formulas, and keep `[a](b)` in the prose from becoming a link."""
    return "\n\n".join(
        "```text\n" + "\n".join(line[4:] for line in paragraph.split("\n")) + "\n```"
        if all(line.startswith("    ") for line in paragraph.split("\n"))
        else paragraph.replace("](", "]\\(")
        for paragraph in docstring.split("\n\n")
    )


def _is_method(node):
    return isinstance(node, ast.FunctionDef) and node.name in METHOD_NAMES


def _explanations(file):
    """Yield the docstrings of a module and of its methods that say more than one paragraph."""
    module = ast.parse(file.read_text("utf-8"))
    for node in [module, *filter(_is_method, module.body)]:
        docstring = ast.get_docstring(node) or ""
        if "\n\n" in docstring:
            yield ("" if node is module else f"**`{node.name}`.** ") + _markdown(docstring)


def _reading_order(file):
    return file.parent.parts, file.stem != "__init__", file.stem not in MAIN_MODULES, file.name


def page(*paths):
    """Return a section for each module that explains something, in these files and folders."""
    parts = []
    for path in (KERNELS / path for path in paths):
        assert path.exists(), path
        for file in sorted(path.rglob("*.py"), key=_reading_order) if path.is_dir() else [path]:
            if explanations := list(_explanations(file)):
                parts += [f"### `{file.relative_to(path.parent).as_posix()}`", *explanations]
    return "\n\n".join(parts) + "\n"
