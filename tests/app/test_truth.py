"""The quick part of benchmarks/truth.py: through amplifiers that the design never saw inside, on a fresh signal."""

import pytest
import truth

SMALL = {"multipliers": 24}


def test_stated_figures_hold_on_the_amplifier_itself():
    cases = [("doherty", 25, 0), ("wiener-hammerstein", 45, 2), ("compressed", 35, 4), ("traps", 55, 2)]
    found = [truth.statement(*each, **SMALL) for each in cases]
    limits = list(truth.honesty(found))
    assert limits[0][1] <= 1 / 8  # one of these eight figures; the benchmark holds it to one in ten
    assert [(name, value) for name, value, most in limits[1:] if value > most] == []


def test_the_fit_beats_the_textbook_and_holds_in_back_off():
    found = truth.contest("doherty", 50, 0, multipliers=6)
    assert [(limit, value) for limit, value, most in truth.standing([found]) if value > most] == []
    assert found.first.aclr_db < -60 and found.multipliers <= 6


def test_a_compressed_amplifier_holds_in_back_off_and_needs_a_second_capture():
    found = truth.contest("compressed", 50, 0, **SMALL)
    assert found.back_off_db <= 0
    assert found.behind_db(found.first) <= 1
    assert found.behind_db(found.refined) <= 0


@pytest.mark.parametrize("fault", ["all at once", "narrow"])
def test_a_receivers_faults_stay_out_of_the_core(fault):
    reading, warnings = truth.through_receiver("saleh", fault, 50, 2, structure="table", **SMALL)
    assert max(reading.aclr_db, reading.evm_db) < -55
    assert ["narrow" in each for each in warnings] == [True] * (fault == "narrow")
