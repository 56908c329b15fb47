import numpy as np
import pytest

import ruinkernels as rk
from tests.support.common import COMPOSITE, LAWS
from tests.support.toy_laws import MIXED

DRAWS = 40_000


@pytest.mark.parametrize("law", [*LAWS, *COMPOSITE, *MIXED], ids=lambda law: type(law).__name__)
def test_draws_follow_the_tail_and_hit_the_atoms(law):
    draws = law.sample(np.random.default_rng(1), (DRAWS // 4, 4))
    assert draws.shape == (DRAWS // 4, 4)
    places = law.typical * np.array([0.013, 0.11, 0.31, 0.53, 0.97, 2.1])
    found = np.append(
        (draws.ravel() > places[:, None]).mean(axis=1),
        [np.mean(draws == size) for size in law.atoms.sizes],
    )
    chances = np.append(law.tail(places), law.atoms.shares)
    assert np.all(np.abs(found - chances) <= 4.5 * np.sqrt(chances * (1 - chances) / DRAWS))


def test_the_generator_alone_decides_the_draws():
    first, again = (rk.Gamma(2, 1).sample(np.random.default_rng(5), 3) for _ in range(2))
    assert first.tolist() == again.tolist() and len(set(first)) == 3
    assert rk.Gamma(2, 1).sample(np.random.default_rng(5)) == first[0]
    assert rk.Gamma(2, 1).sample(np.random.default_rng(5), (0, 2)).shape == (0, 2)
