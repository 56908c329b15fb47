"""Reads a file's content through a whole definition, as a user's run would."""

import numpy as np
import pytest

import sweeps
from tests.support.common import definition


def read_claims(folder, content, **keys):
    path = folder / "claims.csv"
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    spec = {"family": "empirical", "file": str(path), **keys}
    return sweeps.load(definition(distribution={"a": spec})).entries["distribution"]["a"]


def read_table(folder, content, age=40, **keys):
    return table_entry(folder, content, age, **keys).value


def table_entry(folder, content, age=40, years=1, **keys):
    """With its note of what was read."""
    if content is not None:
        (folder / "table.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
    mortality = {"a": {"file": str(folder / "table.csv"), **keys}}
    axes = {"lives": 1, "premium": 0.1, "age": age, "years": years, "mortality": mortality}
    return sweeps.load({"model": "life", "axes": axes}).entries["mortality"]["a"]


def refusal(read, *arguments, **keys):
    with pytest.raises(sweeps.InputError) as caught:
        read(*arguments, **keys)
    return caught.value


def life_table(ages=range(101), level=1.0):
    """The columns of a made-up table that is closed at 100, by their symbols."""
    x = np.arange(101)
    q = level * (0.0003 + 0.00003 * 1.098**x + 0.004 * (x == 0))
    q[-1] = 1
    alive = 1e5 * np.cumprod(np.append(1, 1 - q[:-1]))
    deaths = alive * q
    lived = alive - deaths / 2
    discounted, claims = alive / 1.03**x, deaths / 1.03 ** (x + 1)

    def onward(values):
        return np.cumsum(values[::-1])[::-1]

    columns = {
        "qx": q.round(6),
        "px": (1 - q).round(6),
        "mx": (deaths / lived).round(6),
        "lx": alive.round(),
        "dx": deaths.round(),
        "Lx": lived.round(),
        "Tx": onward(lived).round(),
        "ex": (onward(lived) / alive).round(2),
        "Dx": discounted.round(2),
        "Nx": onward(discounted).round(2),
        "Cx": claims.round(3),
        "Mx": onward(claims).round(3),
    }
    return {"age": np.array(ages)} | {name: values[ages] for name, values in columns.items()}


def rows_of(*columns, delimiter=",", decimal="."):
    def written(cell):
        return cell if isinstance(cell, str) else f"{cell:.10g}".replace(".", decimal)

    return "".join(delimiter.join(map(written, row)) + "\n" for row in zip(*columns, strict=True))
