"""The bundle's Tcl after Analog Devices' own, and the transmit path that the two leave."""

import re
import shutil
from dataclasses import asdict
from functools import cache

import numpy as np
import pytest

from support.block_design import build, transmit
from support.loadable_plans import loadable_plan
from support.random_plans import small_plan
from vldpd import to_verilog
from vldpd.hdl.ip.exported import ExportedCore
from vldpd.hdl.ip.package import package_files
from vldpd.hdl.options import CoreOptions

TRACKING = CoreOptions(tracking=True, tready=False, clock_mhz=61.44)
FOLDED = CoreOptions(clocks_per_sample=2)
FOLDED_BY_4 = CoreOptions(clocks_per_sample=4, tready=False)
FEEDS_THE_DAC = {
    "pluto": "tx_fir_interpolator/out_mux_{}/data_out",
    "fmcomms": "axi_ad9361_dac_fifo/dout_data_{}",
}
stock = cache(build)


def plan_for(options):
    return loadable_plan(3, output_bits=12) if options.tracking else small_plan()


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    @cache
    def exported(options):
        folder = tmp_path_factory.mktemp("bundle") / "a [folder] $here"
        folder.mkdir()
        plan = plan_for(options)
        files = package_files(ExportedCore(plan, options=options), np.zeros((4, 2), int), None)
        for name, text in (files | {"vldpd_core.v": to_verilog(plan, **asdict(options))}).items():
            (folder / name).write_text(text)
        return folder

    return exported


def cut(*pins):
    return "".join(f"disconnect_bd_net [get_bd_nets -of_objects {pin}] {pin}\n" for pin in pins)


@pytest.mark.parametrize("options", [TRACKING, FOLDED], ids=["tracking", "fixed"])
@pytest.mark.parametrize("board", ["pluto", "fmcomms"])
def test_each_input_has_one_driver_and_no_net_joins_two_clocks(board, options, bundle):
    before, design = stock(board), build(board, bundle(options))
    assert before.error == design.error == ""
    # What the stock design leaves open are pins that Vivado hides in that configuration, such as a fifth channel's.
    assert design.undriven() == before.undriven()
    assert not [
        pin for pin in design.undriven() if re.search(r"^dpd/|/dac_|fifo_rd_en|upack/enable_[0-3]$", pin)
    ]
    assert design.crossings() == set()

    moved = {pin for pin in before.directions if before.drivers(pin) != design.drivers(pin)}
    assert moved == {"axi_ad9361/dac_data_i0", "axi_ad9361/dac_data_q0"}
    for k, rail in enumerate("iq"):
        assert design.drivers(f"dpd/dma_data_{rail}") == [FEEDS_THE_DAC[board].format(k)]
        assert design.drivers(f"axi_ad9361/dac_data_{rail}0") == [f"dpd/dac_data_{rail}"]
    if options == TRACKING:
        heard = [design.drivers(f"dpd/adc_{pin}") for pin in ("valid", "data_i", "data_q")]
        assert heard == [[f"axi_ad9361/adc_{pin}"] for pin in ("valid_i0", "data_i0", "data_q0")]
        assert design.drivers("dpd/s_axil_aclk") == design.drivers("axi_ad9361/s_axi_aclk") != []
        assert design.addresses["dpd"] == "0x43C00000"
        assert design.properties["vldpd_core_crossing.xdc"]["PROCESSING_ORDER"] == "LATE"


def test_the_checks_find_open_enables_and_an_unguarded_crossing(bundle, tmp_path):
    enables = {"tx_upack/enable_0", "tx_upack/enable_1"}
    silent = build("pluto", bundle(TRACKING), after=cut(*enables))
    assert silent.undriven() - stock("pluto").undriven() == enables
    assert not transmit(silent, tmp_path, np.full((100, 2), 8000), 1).any()

    shortcut = cut("dpd/dma_data_i") + "ad_connect util_ad9361_dac_upack/fifo_rd_data_0 dpd/dma_data_i"
    assert "dpd/dma_data_i" in build("fmcomms", bundle(FOLDED), after=shortcut).crossings()


@pytest.mark.parametrize(
    ("board", "options", "channels", "spacing", "interpolate"),
    [
        ("pluto", TRACKING, 1, 1, False),
        ("pluto", TRACKING, 1, 1, True),
        ("pluto", FOLDED, 2, 2, False),
        ("fmcomms", FOLDED, 1, 2, False),
        ("fmcomms", FOLDED_BY_4, 2, 4, False),
    ],
    ids=["pluto", "pluto interpolating", "pluto 2r2t", "fmcomms", "fmcomms 2r2t"],
)
def test_the_dac_gets_the_stock_designs_signal_predistorted(
    board, options, channels, spacing, interpolate, bundle, tmp_path
):
    plan, folder = plan_for(options), bundle(options)
    samples = np.random.default_rng(0).integers(-16000, 16000, (300, 2 * channels))
    plain, seen = (
        transmit(design, tmp_path, samples, spacing, interpolate)
        for design in (stock(board), build(board, folder))
    )
    played = plain[plain[:, 0] != 0][7::8] if interpolate else plain[plain[:, 0] != 0]
    assert np.array_equal(played[:20, : 2 * channels], samples[:20])

    # The source answers a request in the next clock, which the bare DAC sees only at its next request.
    words = plan.run((plain[1:, :2] << 16) >> 32 - plan.input_bits) * 2.0 ** (12 - plan.output_bits)
    lag = int(re.search(r"// Delay +(\d+)", (folder / "vldpd_core_ad936x.v").read_text())[1]) - plan.delay
    wanted = 16 * np.minimum(np.floor(words + 0.5), 2047)
    assert np.array_equal(seen[lag + 1 :, :2], wanted[:-lag]) and np.count_nonzero(seen[:, 0]) > 200
    assert np.array_equal(seen[:, 2:], plain[:, 2:])


def test_a_core_that_is_folded_too_far_for_the_mode_leaves_the_dac_silent(bundle, tmp_path):
    design = build("pluto", bundle(FOLDED))
    assert "must run two channels" in design.said and "WARNING" not in build("fmcomms", bundle(FOLDED)).said
    assert not transmit(design, tmp_path, np.full((100, 2), 8000), 1)[:, :2].any()


@pytest.mark.parametrize(
    ("board", "options", "before", "cause"),
    [
        ("pluto", FOLDED_BY_4, "", "at most 2. Export it again with --clocks-per-sample 1"),
        ("pluto", FOLDED, "ad_ip_parameter axi_ad9361 CONFIG.MODE_1R1T 1", "at most 1"),
        ("pluto", TRACKING, cut("axi_ad9361/dac_data_q0"), "nothing drives axi_ad9361/dac_data_q0"),
        ("pluto", TRACKING, "dict unset cells axi_ad9361", "no block named axi_ad9361"),
        ("pluto", TRACKING, "ad_ip_instance ilslice dpd", "already has a block named dpd"),
        ("pluto", TRACKING, "rename ad_connect {}", "Analog Devices' commands are missing"),
        (
            "pluto",
            TRACKING,
            cut("axi_ad9361/dac_data_i0") + "ad_connect interp_slice/Dout axi_ad9361/dac_data_i0",
            "comes from interp_slice/Dout",
        ),
        (
            "fmcomms",
            TRACKING,
            cut("axi_ad9361/dac_data_i0") + "ad_connect util_ad9361_dac_upack/fifo_rd_data_0 axi_ad9361/dac_data_i0",
            "is not on the DAC's clock",
        ),
    ],
)  # fmt: skip
def test_another_design_stops_it_before_any_change(board, options, before, cause, bundle):
    design, untouched = build(board, bundle(options), before), build(board, before=before)
    assert cause in design.error
    assert all(
        getattr(design, each) == getattr(untouched, each) for each in ("cells", "nets", "properties", "files")
    )


def test_a_missing_file_is_named(bundle, tmp_path):
    folder = shutil.copytree(bundle(TRACKING), tmp_path / "copy", ignore=shutil.ignore_patterns("*.xdc"))
    assert "vldpd_core_crossing.xdc is missing" in build("pluto", folder).error


def test_room_is_made_only_on_a_plutos_part_and_only_as_needed(bundle, tmp_path):
    def removed(board, folder, before=""):
        properties = build(board, folder, before).properties["axi_ad9361"]
        return {name[7:-8] for name in properties if name.endswith("_DISABLE")}

    folder = bundle(TRACKING)
    assert removed("pluto", folder) == {"DAC_DDS"}
    assert removed("fmcomms", folder) == removed("pluto", folder, "set vldpd_make_room 0") == set()

    script = shutil.copytree(folder, tmp_path / "large") / "vldpd_core_ad936x.tcl"
    stated = f"variable multipliers {plan_for(TRACKING).multipliers}\n"
    script.write_text(script.read_text().replace(stated, "variable multipliers 37\n"))
    assert removed("pluto", script.parent) == {
        "DAC_DDS",
        "DAC_IQCORRECTION",
        "ADC_IQCORRECTION",
        "ADC_DCFILTER",
    }
    assert "takes 37 DSP48" in build("pluto", script.parent).said


def test_it_warns_of_a_core_for_a_slower_clock_and_takes_another_address(bundle):
    design = build("fmcomms", bundle(TRACKING), "set vldpd_address 0x43C10000")
    assert "pipelined for 61.44 MHz" in design.said and design.addresses["dpd"] == "0x43C10000"
    assert "WARNING" not in build("pluto", bundle(TRACKING)).said
