"""Lists the public Python names, and generates the API reference from their docstrings."""

import inspect

from docstring_parser import DocstringStyle, parse

import pipeline
import ruinkernels
import sweeps

PACKAGES = (pipeline, sweeps, ruinkernels, ruinkernels.extend)
METHODS = {
    "Law": ("tail", "log_tail", "integrated_tail", "moment", "mgf", "sample"),
    "Mortality": ("makeham",),
    "Sweep": ("definition",),
}
NOT_BUILT_BY_USERS = ("Capital", "Result", "SurplusPath", "Sweep")


def public(packages=PACKAGES):
    """Yield each full name with its object: the functions, then the classes with their methods."""
    for package in packages:
        found = {name: getattr(package, name) for name in package.__all__}
        for name in sorted(found, key=lambda name: inspect.isclass(found[name])):
            yield f"{package.__name__}.{name}", found[name]
            for method in METHODS.get(name, ()):
                yield f"{name}.{method}", getattr(found[name], method)


def sections(item):
    return parse(item.__doc__, DocstringStyle.NUMPYDOC)


def parameters(item):
    """Return the parameters that a user passes, without their annotations."""
    if item.__name__ in NOT_BUILT_BY_USERS:
        return []
    every = inspect.signature(item).parameters.values()
    return [p.replace(annotation=p.empty) for p in every if p.name != "self"]


def _row(*cells):
    texts = (" ".join((cell or "").split()).replace("|", "\\|") for cell in cells)
    return "| " + " | ".join(texts) + " |"


def _entry(name, item):
    doc = sections(item)
    yield f"### {name}"
    if item.__name__ not in NOT_BUILT_BY_USERS:
        yield f"`{item.__name__}{inspect.Signature(parameters(item))}`"
    yield from filter(None, [doc.short_description, doc.long_description])
    rows = [_row(f"`{p.arg_name}`", p.type_name, p.description) for p in doc.params]
    if doc.returns:
        rows.append(_row("returns", doc.returns.type_name, doc.returns.description))
    rows += [_row("raises", error.type_name, error.description) for error in doc.raises]
    if rows:
        yield "\n".join([_row("", "type", "meaning"), _row("---", "---", "---"), *rows])
    _, example = inspect.cleandoc(item.__doc__).split("Examples\n--------\n")
    yield f"```text\n{example}\n```"


def page(package_name):
    (package,) = (package for package in PACKAGES if package.__name__ == package_name)
    return "\n\n".join(part for entry in public([package]) for part in _entry(*entry)) + "\n"
