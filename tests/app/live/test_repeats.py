"""The receiver's noise, taken out of repeated captures."""

import numpy as np
import pytest

import vldpd
from vldpd.model.analysis.bands import Bands
from vldpd.model.analysis.metrics import score
from vldpd.model.analysis.repeats import bench_figures, levelled

X, BANDS = vldpd.ofdm(), Bands(0.19, 0.19, 0.21)


def noise(random, level_db):
    """White, at this level in one channel against the signal."""
    return (
        random.normal(size=(len(X), 2)) @ [1, 1j] * X.std() * 10 ** (level_db / 20) / np.sqrt(2 * BANDS.main)
    )


@pytest.mark.parametrize("depth_db", [-10, 0, 6, 12, 20, 40])
def test_the_figure_is_true_or_else_a_bound(depth_db):
    for seed in range(4):
        random = np.random.default_rng([seed, depth_db + 10])
        y = X + noise(random, -50 - depth_db)
        true = score(X, X, y, BANDS)
        found = bench_figures(X, X, [y + noise(random, -50) for _ in range(3)], BANDS)
        if depth_db <= 12:
            assert found.score.aclr_db == pytest.approx(true.aclr_db, abs=1.5)
            assert found.score.evm_db == pytest.approx(true.evm_db, abs=1.5)
        else:
            assert {"evm_db", "aclr_lower_db", "aclr_upper_db"} <= set(found.bounds)
            assert true.aclr_db < found.score.aclr_db < -62
        assert depth_db > 6 or not found.bounds


def test_one_capture_keeps_its_noise():
    found = bench_figures(X, X, [X + noise(np.random.default_rng(0), -50)], BANDS)
    assert found.score.aclr_db == pytest.approx(-50, abs=0.4)
    assert found.best.aclr_db < -56


def test_a_capture_is_levelled():
    y = vldpd.Receiver(delay=0.01, gain_db=7, phase_degrees=50)(X)
    assert np.std(levelled(X, y, range(len(X))) - X) < 1e-4 * X.std()
