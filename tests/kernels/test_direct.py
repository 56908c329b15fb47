import pytest

import ruinkernels as rk


def test_the_seed_changes_the_stream():
    results = [
        rk.ruin_probability(
            3, rk.Gamma(2, 2), rho=0.5, method="tilting", replications=500, seed=seed
        ).psi
        for seed in (1, 1, 2)
    ]
    assert results[0] == results[1] != results[2]


@pytest.mark.parametrize(
    "bad",
    [{"confidence": 95}, {"rel_halfwidth": 2}, {"seed": 0.5}, {"distribution": "gamma"}, {"dt": 1}],
)
def test_bad_settings_are_named(bad):
    arguments = {"distribution": rk.Exponential(1), "rho": 0.1, "method": "crude"} | bad
    with pytest.raises(rk.ParameterError, match=f"`{next(iter(bad))}`"):
        rk.ruin_probability(1, **arguments)
