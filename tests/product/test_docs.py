"""The manual is true: its tables match the code, and its examples run as printed.

On a page, a block with a `title` is a file, `console` blocks are commands with their output, and
other `python` blocks share one namespace.
"""

import json
import re
import shlex

import jsonschema
import numpy as np
import pytest

import pipeline
import sweeps
from pipeline.execute.cluster import profiles
from ruinkernels.plugins.loading import load_plugin
from sweeps import limits
from sweeps.json_schema import definition_schema
from sweeps.schema import Definition, Simulation
from tests.support.common import definition, invoke
from tests.support.doc_tables import PAGES, ROOT, refreshed

BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(\d+\.\d+(?:e[-+]\d+)?|\d{6,})")  # an amount may print without a point
SLOW_CALLS = re.compile(r"most of the time went to:\n(.+\n)+")  # printed on a busy machine
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
MOST_WORDS = 13_000  # in the user's manual, as `wc -w docs/*.md` counts them


def text_of(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def prose_of(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def links_of(page):
    """Return the file and the anchor of each link. Either may be empty."""
    return re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose_of(page))


def assert_same_output(found, printed):
    """Compare two outputs but for the last digits of numbers, which vary between processors."""
    found = SLOW_CALLS.sub("", found)
    found, printed = (NUMBER.split(" ".join(text.split())) for text in (found, printed))
    assert found[::2] == printed[::2]
    np.testing.assert_allclose(*(np.array(x[1::2], float) for x in (found, printed)), rtol=1e-5)


@each_page
def test_tables_are_current(page):
    text = page.read_text("utf-8")
    assert text == refreshed(text), "run `make docs`"


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in links_of(page):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", prose_of(linked))
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_users_manual_stays_short():
    pages = (ROOT / "docs").glob("*.md")
    assert sum(len(page.read_text("utf-8").split()) for page in pages) <= MOST_WORDS


def test_the_index_links_to_every_page():
    index = ROOT / "docs" / "index.md"
    linked = {index.parent / target for target, _ in links_of(index)}
    assert set(index.parent.rglob("*.md")) - linked == {index}


@each_page
def test_examples(page, here, registries):
    namespace = {}
    for language, title, body in BLOCK.findall(page.read_text("utf-8")):
        if title:
            (here / title).write_text(body, "utf-8")
        if language == "python" and title:
            load_plugin(title)
        elif language == "yaml" and "axes:" in body:
            sweeps.load(title)
        elif language == "yaml":
            profiles.read_profile(here / title, None, None)
        elif language == "python":
            exec(compile(body, page.name, "exec"), namespace)
        elif language == "console":
            for line, printed in re.findall(r"(?m)^\$ ruinsweep (.*)\n((?:(?!\$ ).*\n)*)", body):
                result = invoke(*shlex.split(line))
                assert result.returncode == 0, result.stderr
                if printed:
                    assert_same_output(result.stdout, printed)


def test_every_key_and_limit_is_in_the_manual():
    keys = [*Definition.model_fields, *Simulation.model_fields]
    assert [key for key in keys if f"`{key}`" not in text_of("definitions.md")] == []
    keys = [*profiles.Local.model_fields, *profiles.Address.model_fields, *profiles.QUEUES]
    assert [key for key in keys if f"`{key}`" not in text_of("clusters.md")] == []
    stated = text_of("definitions.md").split("## Limits")[1]
    for name, limit in vars(limits).items():
        if name.isupper():
            assert (f"{limit // 10**6} MB" if "BYTES" in name else f"{limit:,}") in stated, name


def test_a_new_law_and_a_new_method_each_take_one_place(here, registries):
    for language, _, body in BLOCK.findall(text_of("internals/architecture.md")):
        if language == "python":
            exec(body, {})
    assert "rayleigh" in invoke("list", "distributions").stdout
    assert "one_exponential" in invoke("list", "methods").stdout
    laws = {
        "toy": {"family": "rayleigh", "sigma": 1},
        "same": {"family": "weibull", "shape": 2, "scale": 2**0.5},
    }
    sweep = definition(distribution=laws, method=["one_exponential", "simulation"])
    jsonschema.validate(json.loads(json.dumps(sweep)), definition_schema())
    cube = pipeline.run(sweep, "out", report=False).load()
    assert (cube.status == 1).all() and abs(cube.rel_error).max() < 0.5
    formulas = cube.psi.sel(method_name=["exact", "one_exponential"])
    np.testing.assert_allclose(*(formulas.sel(distribution=law) for law in laws), rtol=1e-8)
