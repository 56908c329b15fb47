"""The manual's reference tables, from the code's declarations. `make docs` writes them in."""

import re
from pathlib import Path

from pipeline.cli.listings import family_rows, options_text, study_rows
from pipeline.cube.format import VARIABLES
from ruinkernels.core.model import MODELS
from ruinkernels.laws.fitting.fits import FITTED_FAMILIES
from ruinkernels.models.life import exact as life_exact
from ruinkernels.models.sums import exact as sum_exact
from ruinkernels.models.surplus.exact import routes as surplus_routes
from ruinkernels.models.surplus.exact.renewal.routes import RENEWAL_ROUTES
from ruinkernels.models.surplus.needs import CLASSICAL, PROFITABLE
from sweeps.data.source import ClaimKeys, FileKeys, LifeKeys
from tests.support import api_page

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARKED = re.compile(r"(<!-- generated: ([^>]*) -->\n).*?(<!-- end -->)", re.DOTALL)


def code(names):
    return ", ".join(f"`{name}`" for name in names)


def axes(name):
    model = MODELS[name]
    yield "axis", "meaning", "values", "default"
    for axis in model.axes:
        default = "" if axis.default is None else f"{axis.default:g}"
        allowed = "labelled entries" if axis.labelled else axis.allowed
        yield code([axis.name]), axis.meaning + " †" * (axis.name in model.one_of), allowed, default


def _plain_but(needs, plain):
    """Names the few opt-in axes that a method takes, in place of the many that it does not."""
    lacking = [words for words in plain if words in needs.split("; ")]
    if not lacking:
        return needs
    axes = [axis for axis in MODELS["surplus"].axes if axis.default_in_words]
    taken = code(axis.name for axis in axes if axis.at_default not in lacking)
    rest, word = needs.replace("; ".join(lacking), "", 1), "plain"
    for short, group in (("classical", CLASSICAL), ("profitable", PROFITABLE)):
        if rest.startswith(start := "".join(f"; {need.what}" for need in group)):
            rest, word = rest.removeprefix(start), short
    return f"{word}, but for {taken}{rest}"


def methods(name):
    yield "method", "kind", "what it is", "needs"
    plain = [axis.at_default for axis in MODELS[name].axes if axis.default_in_words]
    for method in MODELS[name].listed_methods:
        options = f" Options: `{options_text(method)}`." if method.options else ""
        needs = "; ".join(MODELS[name].needs_of(method))
        for word, group in (("classical", CLASSICAL), ("profitable", PROFITABLE)):
            needs = needs.replace("; ".join([*plain, *(need.what for need in group)]), word)
        if len(plain) > 1:
            needs = needs.replace("; ".join(plain), "plain")
        if name == "surplus":
            needs = _plain_but(needs, plain)
        yield code([method.name]), method.kind, method.summary + options, needs


def routes():
    yield "model", "route", "needs"
    tables = {
        "surplus, infinite horizon": surplus_routes.INFINITE_HORIZON_ROUTES,
        "surplus, finite horizon": surplus_routes.FINITE_HORIZON_ROUTES,
        "surplus, checks": surplus_routes.CHECK_ROUTES,
        "surplus, renewal arrivals": RENEWAL_ROUTES,
        "life": life_exact.ROUTES,
        "sum": sum_exact.ROUTES,
    }
    for model, table in tables.items():
        for route in table:
            needs = "; ".join(need.what for need in route.needs)
            yield model if route is table[0] else "", route.name, needs


def families():
    yield "family", "parameters", "meaning", "`fit`"
    for name, parameters, meaning in family_rows():
        yield code([name]), code(parameters.split(", ")), meaning, "yes" * (name in FITTED_FAMILIES)


def studies():
    yield "study", "subject"
    yield from ((code([name]), subject) for name, subject in study_rows())


def variables():
    yield "variable", "type", "meaning"
    yield from ((code([name]), v.dtype, v.meaning) for name, v in VARIABLES.items())


def file_keys():
    yield "key", "for", "meaning"
    for name, field in (ClaimKeys.model_fields | LifeKeys.model_fields).items():
        kind = "claims" if name in ClaimKeys.model_fields else "life tables"
        yield code([name]), "both" if name in FileKeys.model_fields else kind, field.description


TABLES = {
    table.__name__: table
    for table in (axes, methods, routes, families, studies, variables, file_keys)
}


def refreshed(text):
    def table(match):
        name, *arguments = match[2].split()
        if name == "api":
            return match[1] + api_page.page(*arguments) + match[3]
        header, *rows = TABLES[name](*arguments)
        rows = [header, ["---"] * len(header), *rows]
        lines = (" | ".join(cell.replace("|", "\\|") for cell in row) for row in rows)
        return match[1] + "".join(f"| {line} |\n" for line in lines) + match[3]

    return MARKED.sub(table, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
