"""Reads a file's content through a whole definition, as a user's run would."""

import sweeps
from tests.support.common import definition


def read_claims(folder, content, **keys):
    path = folder / "claims.csv"
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    spec = {"family": "empirical", "file": str(path), **keys}
    return sweeps.load(definition(distribution={"a": spec})).entries["distribution"]["a"]


def read_table(folder, content, age=40, **keys):
    (folder / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    axes = {
        "lives": 1,
        "premium": 0.1,
        "age": age,
        "mortality": {"a": {"file": str(folder / "table.csv"), **keys}},
    }
    return sweeps.load({"model": "life", "axes": axes}).entries["mortality"]["a"].value
