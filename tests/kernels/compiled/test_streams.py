import numpy as np
from scipy import stats

from ruinkernels.compiled import streams
from tests.support.agreement import BATCH, LEAST_P


def test_generator_is_numpys_sfc64():
    state = streams.seeded(BATCH.key("law"), 7)
    reference = np.random.SFC64()
    reference.state = reference.state | {"state": {"state": state[5 :: streams.LANES].copy()}}
    assert [streams.next_word(state, 5) for _ in range(200)] == reference.random_raw(200).tolist()


def test_streams_of_neighbouring_replications_are_unrelated():
    draws = streams.uniforms(BATCH.key("law"), 0, 2**18).reshape(-1, streams.LANES)
    firsts = np.concatenate([streams.uniforms(BATCH.key("law"), 256 * k, 256) for k in range(400)])
    for a, b in ((draws[:, 1:], draws[:, :-1]), (draws[1:], draws[:-1]), (firsts[1:], firsts[:-1])):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4 / np.sqrt(a.size)
    assert stats.kstest(firsts, "uniform").pvalue > LEAST_P
