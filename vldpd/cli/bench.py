"""`stimulus` and `capture`: a signal generator, an amplifier and a receiver, all simulated."""

import zlib
from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from vldpd.cli import options
from vldpd.model.errors import InputError, suggestion


def register(commands: options.Commands) -> None:
    parser = commands.add_parser(
        "stimulus", help="write an OFDM test signal, a fifth of its sample rate wide"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="in any format")
    parser.add_argument(
        "--samples",
        type=options.whole_number(256, 1 << 24),
        default=16384,
        metavar="N",
        help="default: 16384",
    )
    parser.add_argument("--peak", type=float, default=1.0, metavar="P", help="its magnitude (default: 1)")
    parser.add_argument("--seed", type=int, default=1, metavar="N", help="of its data (default: 1)")
    parser.add_argument("--sample-rate", type=float, metavar="HZ", help="default: 100e6")
    options.add_flags(parser, "format")
    parser.set_defaults(command=stimulus)

    parser = commands.add_parser("capture", help="play a waveform through a simulated amplifier and receiver")
    parser.add_argument("input", metavar="FILE", help="the waveform, which should peak near 1")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="in any format")
    parser.add_argument("--amplifier", required=True, metavar="NAME", help=f"{options.AMPLIFIERS}; or none")
    parser.add_argument(
        "--drive", type=float, default=0.0, metavar="DB", help="drive it this much harder (default: 0)"
    )
    parser.add_argument(
        "--receiver",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a fault, such as delay=12.3, dc_db=-30 or drift_ppm=5; may be given many times",
    )
    options.add_flags(parser, "snr_db", "sample_rate", "format")
    parser.set_defaults(command=capture)


def stimulus(arguments: Namespace) -> None:
    from vldpd.model.signals.stimulus import OFDM_RATE_HZ, OFDM_SHARE, ofdm
    from vldpd.outputs.levels import write_at_one_level
    from vldpd.outputs.ownership import check_output_file

    check_output_file(arguments.output, ())
    x = ofdm(arguments.samples, arguments.seed, arguments.peak)
    rate = OFDM_RATE_HZ if arguments.sample_rate is None else arguments.sample_rate
    write_at_one_level(x, {arguments.output: x}, rate, arguments.format)
    print(
        f"Wrote {len(x)} samples to {arguments.output}: "
        f"{OFDM_SHARE * rate / 1e6:g} MHz wide at {rate / 1e6:g} MS/s."
    )


def _faults(arguments: Namespace, known: list[str]) -> dict[str, Any]:
    faults = options.assignments("--receiver", arguments.receiver)
    for key in faults:
        if key not in known:
            raise InputError(f"the receiver has no {key!r}; {suggestion(key, known)}")
    return faults


def capture(arguments: Namespace) -> None:
    from vldpd.model.amplifiers.behavioural import amplifier
    from vldpd.model.amplifiers.receiver import Receiver
    from vldpd.model.captures import read_waveform, write_waveform
    from vldpd.model.remarks import Remarks
    from vldpd.model.signals.stimulus import OFDM_RATE_HZ
    from vldpd.outputs.ownership import check_output_file
    from vldpd.records.settings import Bench

    check_output_file(arguments.output, [arguments.input])
    plant = None if arguments.amplifier == "none" else amplifier(arguments.amplifier, arguments.drive)
    faults = _faults(arguments, [field.name for field in fields(Receiver)])
    waveform, remarks = read_waveform(arguments.input, format=arguments.format), Remarks()
    x, rate = (
        waveform.samples,
        waveform.sample_rate if arguments.sample_rate is None else arguments.sample_rate,
    )
    defaults: dict[str, Any] = {
        "sample_rate": OFDM_RATE_HZ if rate is None else rate,
        "snr_db": Bench.snr_db if arguments.snr_db is None else arguments.snr_db,
        "seed": zlib.crc32(x.tobytes()),  # so that each waveform meets other noise
    }
    receiver = Receiver(**defaults | faults)
    remarks.note(*waveform.notes)
    remarks.warn(*waveform.warnings)
    if plant and not 0.05 < (peak := abs(x).max() * 10 ** (arguments.drive / 20)) < 4:
        remarks.warn(f"the amplifier suits a peak near 1, but is given {peak:.3g}; scale that with --drive")
    y = receiver(plant(x) if plant else x)
    stated = receiver.rate if rate or faults.keys() & {"sample_rate", "feedback_rate"} else None
    remarks.note(*write_waveform(arguments.output, y, sample_rate=stated, format=arguments.format))
    print(f"Wrote {len(y)} samples of a simulated capture to {arguments.output}.")
