"""Generates the manual's reference tables from the code's declarations. `make docs` runs it."""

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
from ruinkernels.models.surplus.needs import FINITE_HORIZON, INFINITE_HORIZON, NO_INTEREST
from sweeps.data.source import ClaimKeys, FileKeys, LifeKeys
from tests.support import api_page, numerics_page

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MARKED = re.compile(r"(<!-- generated: ([^>]*) -->\n).*?(<!-- end -->)", re.DOTALL)
LONGEST_NEED = 45  # in characters; a longer one becomes a note under the matrix
# The matrix's columns that are no opt-in axes, each with the need that takes its tick away.
RULED_OUT_BY = {
    "surplus": {
        "interest": NO_INTEREST,
        "finite horizon": INFINITE_HORIZON,
        "infinite horizon": FINITE_HORIZON,
    }
}


def code(names):
    return ", ".join(f"`{name}`" for name in names)


def markdown(rows):
    header, *rows = rows
    rows = [header, ["---"] * len(header), *rows]
    lines = (" | ".join(cell.replace("|", "\\|") for cell in row) for row in rows)
    return "".join(f"| {line} |\n" for line in lines)


def axes(name):
    model = MODELS[name]
    yield "axis", "meaning", "values", "default"
    for axis in model.axes:
        default = "" if axis.default is None else f"{axis.default:g}"
        allowed = "labelled entries" if axis.labelled else axis.allowed
        yield code([axis.name]), axis.meaning + " †" * (axis.name in model.one_of), allowed, default


def methods(name):
    """Yield a model's methods, with their needs unless the model has a matrix of those."""
    model, columns = MODELS[name], 3 if name in RULED_OUT_BY else 4
    yield ("method", "kind", "what it is", "needs")[:columns]
    for method in model.listed_methods:
        options = f" Options: `{options_text(method)}`." if method.options else ""
        words = "; ".join(model.needs_of(method))
        yield (code([method.name]), method.kind, method.summary + options, words)[:columns]


def needs(name):
    """Return a matrix of ticks for what each method supports, with its further needs."""
    model, ruled_out_by, notes, rows = MODELS[name], RULED_OUT_BY[name], [], []
    axes = [axis.name for axis in model.opt_in]
    for method in model.listed_methods:
        ticks = [need not in method.needs for need in ruled_out_by.values()]
        ticks += [axis in method.supports for axis in axes]
        further = [need.what for need in method.needs if need not in ruled_out_by.values()]
        short = [words for words in further if len(words) <= LONGEST_NEED]
        long = [words for words in further if words not in short]
        notes += [words for words in long if words not in notes]
        if long:
            numbers = ", ".join(str(notes.index(words) + 1) for words in long)
            short.append(f"{'notes' if long[1:] else 'note'} {numbers}")
        rows.append((code([method.name]), *("✓" * tick for tick in ticks), "; ".join(short)))
    header = ("method", *ruled_out_by, *(code([axis]) for axis in axes), "further needs")
    listed = "".join(f"{i}. {words}\n" for i, words in enumerate(notes, 1))
    return f"{markdown([header, *rows])}\nThe notes stand for these needs:\n\n{listed}"


def routes():
    yield "model", "route", "needs"
    tables = {
        "surplus, infinite horizon": surplus_routes.INFINITE_HORIZON_ROUTES,
        "surplus, finite horizon": surplus_routes.FINITE_HORIZON_ROUTES,
        "surplus, discrete monitoring": surplus_routes.DISCRETE_MONITORING_ROUTES,
        "surplus, renewal arrivals": RENEWAL_ROUTES,
        "life": life_exact.ROUTES,
        "sum": sum_exact.ROUTES,
    }
    for model, table in tables.items():
        for route in table:
            words = "; ".join(need.what for need in route.needs)
            yield model if route is table[0] else "", route.name, words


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
TEXTS = {"needs": needs, "api": api_page.page, "docstrings": numerics_page.page}


def refreshed(text):
    """Return a page's text with each part between `generated` and `end` marks written anew."""

    def part(match):
        name, *arguments = match[2].split()
        body = TEXTS[name](*arguments) if name in TEXTS else markdown(TABLES[name](*arguments))
        return match[1] + body + match[3]

    return MARKED.sub(part, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
