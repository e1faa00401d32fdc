import numpy as np
import pytest

from howfar.index.bunches.wulff_nilsen.comb import comb, comb_of_estimates, step_limit


def test_comb_of_a_set_worked_out_on_paper():
    # 9 pulls a tooth down to 5, which also serves 6 and 5; 4 pulls one to 2.5; 1 is its own.
    assert comb(np.array([1, 4, 5, 6, 9, 10.0]), 1).tolist() == [1, 2.5, 5, 10]


@pytest.mark.parametrize("e", [0.005, 0.25, 0.5])
def test_comb_lemma(e):
    rng = np.random.default_rng(0)
    for _ in range(50):
        values = 10 ** (rng.uniform(-9, 12) + rng.random(rng.integers(1, 200)) * rng.choice([0.1, 3, 20]))
        teeth = comb(values, e)
        serving = (values[:, None] <= teeth) & (teeth < (1 + e) * values[:, None] * (1 - 1e-12))
        assert (serving.sum(axis=1) == 1).all()
        assert (teeth[1:] / teeth[:-1] >= (1 + e) * (1 - 1e-12)).all()
        assert len(teeth) <= len(values)


@pytest.mark.parametrize("e", [0.0025, 0.1, 0.25, 0.5])
def test_every_estimate_has_a_full_run_of_teeth_below_it(e):
    rng, steps = np.random.default_rng(1), step_limit(128, e)
    for _ in range(20):
        estimates = np.unique(8.0 ** rng.integers(-10, 15, rng.integers(1, 12)))
        teeth = comb_of_estimates(estimates, e, steps)
        assert len(teeth) <= len(estimates) * (steps + 1)
        for estimate, position in zip(estimates, np.searchsorted(teeth, estimates), strict=True):
            assert estimate <= teeth[position] <= estimate * (1 + e)
            assert position >= steps
            run = teeth[position - steps : position + 1][::-1]
            np.testing.assert_allclose(run, run[0] / (1 + e) ** np.arange(steps + 1), rtol=1e-11)


def test_step_limit_worked_out_on_paper():
    assert step_limit(128, 0.5) == 15  # 1.5^14 = 292 < 384 <= 1.5^15
    assert step_limit(128, 0.25) == 26  # 1.25^25 = 265 < 320 <= 1.25^26
