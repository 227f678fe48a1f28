import json
import math
from fractions import Fraction

import numpy as np
import pytest

from support.amplifiers import band_limited
from support.models import random_model
from vldpd import InputError, load_plan
from vldpd.model.plan.formats import round_off
from vldpd.model.quantizer import quantize
from vldpd.model.quantizer.words import WordLengths

PLAN = quantize(random_model(1), WordLengths(), band_limited(512, 0))
CODES = np.random.default_rng(0).integers(-32768, 32768, (9000, 2))
HALF = Fraction(1, 2)


@pytest.mark.parametrize(
    ("mode", "exact"),
    [
        ("half_even", round),
        ("half_up", lambda v: math.floor(v + HALF)),
        ("half_away", lambda v: math.floor(v + HALF) if v >= 0 else math.ceil(v - HALF)),
        ("to_odd", lambda v: v if v.denominator == 1 else math.floor(v) | 1),
        ("toward_zero", math.trunc),
        ("floor", math.floor),
    ],
)
@pytest.mark.parametrize("bits", [1, 3])
def test_rounding_modes(mode, exact, bits):
    values = range(-40, 41)
    expected = [exact(Fraction(v, 2**bits)) for v in values]
    assert [round_off(v, bits, mode) for v in values] == expected
    assert round_off(np.array(values), bits, mode).tolist() == expected
    assert round_off(np.array(values, object), bits, mode).tolist() == expected


def test_state_carries_between_calls():
    run = PLAN.stream()
    pieces = [run(piece) for piece in np.split(CODES, [1, 1, 8, 300, 8801])]
    assert np.array_equal(np.concatenate(pieces), PLAN.run(CODES))


def test_apply_is_run_without_the_delay():
    x = (CODES[:, 0] + 1j * CODES[:, 1]) / 32768
    assert np.array_equal(
        PLAN.apply(x)[: -PLAN.delay].view(float) * 32768, PLAN.run(CODES)[PLAN.delay :].ravel()
    )
    assert len(PLAN.apply([])) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PLAN.run([[40000, 0]]), "beyond 16 bits"),
        (lambda: PLAN.run([[0.5, 0.5]]), "use plan.apply"),
        (lambda: PLAN.apply([0, np.nan]), "first at index 1"),
        (lambda: PLAN.apply(np.zeros((5, 2))), "one vector of complex samples"),
    ],
)
def test_bad_samples_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_saved_plan_comes_back_whole(tmp_path):
    PLAN.save(tmp_path / "plan.json")
    assert load_plan(tmp_path) == PLAN
    assert load_plan(tmp_path).digest == PLAN.digest


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(version=99), "upgrade vldpd"),
        (lambda d: d.update(format="other"), "not a vldpd plan"),
        (lambda d: d.pop("nodes"), "nodes"),
        (lambda d: d.update(outputs=["a", "b"]), "'a' is not a node"),
        (lambda d: d.update(full_scale=0), "full_scale must be positive"),
        (lambda d: d["nodes"][5].update(width=3), "stated format"),
        (lambda d: d["nodes"][5].update(op="multiplie"), "did you mean 'multiply'"),
        (lambda d: d["nodes"][5].update(operands=["later"]), "not defined above"),
        (lambda d: d["nodes"][5].update(colour=1), "unknown key 'colour'"),
        (lambda d: d["nodes"][5].update(name="a; $finish"), "not a name"),
    ],
)
def test_a_damaged_plan_is_refused(tmp_path, damage, message):
    document = json.loads(PLAN.to_json())
    damage(document)
    (tmp_path / "plan.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=rf"plan\.json: .*{message}"):
        load_plan(tmp_path / "plan.json")
