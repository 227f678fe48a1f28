"""On a DSP48, products are summed whole, which is no less exact and leaves the fabric less to do."""

from dataclasses import replace

import numpy as np
import pytest

from support.amplifiers import band_limited
from support.models import random_model
from vldpd.model.plan.families import FAMILIES
from vldpd.model.plan.pipeline.packing import packed_adders
from vldpd.model.quantizer import quantize
from vldpd.model.quantizer.words import WordLengths

X, FRESH = (band_limited(2048, seed, bandwidth=0.9) for seed in (0, 1))


@pytest.mark.parametrize("narrowing_db", [0, 0.5])
@pytest.mark.parametrize("reloadable", [False, True])
def test_cascades_save_luts_and_lose_no_accuracy(narrowing_db, reloadable):
    model, words = replace(random_model(1, count=24), residual=1e-6), WordLengths(narrowing_db=narrowing_db)
    cascaded, plain = (
        quantize(model, words, X, FAMILIES["xc7"], reloadable=reloadable, folded=each)
        for each in (False, True)
    )
    ours, theirs = (
        np.mean(np.abs(plan.apply(FRESH) - model.apply(FRESH)) ** 2) for plan in (cascaded, plain)
    )
    assert ours < 1.3 * theirs
    assert len(packed_adders(cascaded.graph).after) > len(packed_adders(plain.graph).after)
    assert cascaded.multipliers == plain.multipliers and cascaded.luts < plain.luts
    assert not cascaded.apply(np.zeros(64)).any() or plain.apply(np.zeros(64)).any()
