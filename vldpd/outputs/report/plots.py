"""The plots of a design's report."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from vldpd.designing.measured import judged_core
from vldpd.designing.scoring import drive_sweep
from vldpd.model.analysis.bands import SIDES
from vldpd.model.analysis.frames import steady_stretches
from vldpd.model.analysis.metrics import joined, relative_spectrum
from vldpd.model.arrays import Complex, Real
from vldpd.model.quantizer.tables import gain_tables
from vldpd.outputs.report.conditions import frequency_unit
from vldpd.outputs.report.figures import AFTER, BEFORE, WANTED, new_figure
from vldpd.outputs.report.summary import Summary
from vldpd.records.design import DesignRecord
from vldpd.records.settings import Amplifier

Traces = list[tuple[str, str, Complex]]  # outputs, each with its label and colour
_TABLES = 6
_POINTS = 8000


def wanted_output(design: DesignRecord) -> Complex:
    return design.pa.trial.x[design.pa.trial.rows]


def outputs_of(design: DesignRecord) -> Traces:
    after = "fixed-point DPD" + (", predicted" if design.pa.predicted else "")
    before = "no DPD" + ", predicted" * (not design.bare.measured)
    return [(before, BEFORE, design.bare.output), (after, AFTER, design.fixed.output)]


def _symbols(design: DesignRecord) -> Callable[[Complex], Complex] | None:
    """From an output to its symbols, if the stimulus is vldpd's own or is itself a sequence of symbols."""
    if design.pa.kind == "transmitter":
        return design.settings.stimulus.modem.demodulate
    wanted = wanted_output(design)[:_POINTS]
    return (lambda y: y) if 4 * len(np.unique(wanted)) <= len(wanted) else None


def constellation(design: DesignRecord) -> Figure | None:
    if (symbols := _symbols(design)) is None:
        return None
    figure, axes = new_figure(3, height=3.4)
    wanted = symbols(wanted_output(design))[:_POINTS]
    span = 1.2 * max(np.abs(wanted.real).max(), np.abs(wanted.imag).max())
    for panel, (label, colour, output) in zip(axes, outputs_of(design), strict=False):
        points = symbols(output)[:_POINTS]
        panel.plot(points.real, points.imag, ".", ms=1.5, alpha=0.5, color=colour)
        panel.set(title=label, xlim=(-span, span), ylim=(-span, span))
        axes[2].plot((points - wanted).real, (points - wanted).imag, ".", ms=1.5, alpha=0.5, color=colour)
    axes[2].set(title="error of each", adjustable="datalim")
    for panel in axes:
        panel.set(xlabel="I", ylabel="Q", aspect="equal")
    return figure


def spectrum(wanted: Complex, traces: Traces, amplifier: Amplifier) -> Figure:
    figure, (outputs, errors) = new_figure(2)
    bands, (scale, unit), stretches = amplifier.bands(), frequency_unit(amplifier), steady_stretches(wanted)
    frequency, _, level = relative_spectrum(wanted, bands, stretches)

    def relative_db(x: Complex) -> Real:
        return 10 * np.log10(np.maximum(relative_spectrum(x, bands, stretches)[1] / (level or 1), 1e-10))

    outputs.plot(frequency * scale, relative_db(wanted), lw=0.8, color=WANTED, label="stimulus")
    for label, colour, output in traces:
        outputs.plot(frequency * scale, relative_db(output), lw=1, color=colour, label=label)
        errors.plot(frequency * scale, relative_db(output - wanted), lw=1, color=colour)
    if bands.mask:
        outputs.plot(frequency * scale, bands.mask_db(frequency), "--", lw=1, color="black", label="mask")
    for panel, title in ((outputs, "amplifier output"), (errors, "its error")):
        panel.set(
            title=title, xlabel=f"frequency, {unit}", ylabel="dB against the wanted band", ylim=(-90, 8)
        )
        for low, high in filter(None, map(bands.neighbour, SIDES)):
            panel.axvspan(low * scale, high * scale, color=WANTED, alpha=0.1, lw=0)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def captured_spectra(design: DesignRecord) -> Figure:
    """As the receiver saw them: without DPD, and with the core that is judged."""
    figure, (panel,) = new_figure(1, height=4.2)
    amplifier, cores = design.settings.amplifier, design.history.measured
    bands, (scale, unit), shown = amplifier.bands(), frequency_unit(amplifier), judged_core(design)
    count = shown.figures.captures
    traces = [(each, BEFORE, "no DPD") for each in cores if each.plan_digest is None]
    for core, colour, label in (
        *traces,
        (shown, AFTER, "with DPD" + f", mean of {count} captures" * (count > 1)),
    ):
        frequency = np.fft.fftshift(np.fft.fftfreq(len(core.spectrum_db))).astype(float)
        panel.plot(frequency * scale, core.spectrum_db, lw=1, color=colour, label=label)
    if bands.mask:
        panel.plot(frequency * scale, bands.mask_db(frequency), "--", lw=1, color="black", label="mask")
    for low, high in filter(None, map(bands.neighbour, SIDES)):
        panel.axvspan(low * scale, high * scale, color=WANTED, alpha=0.1, lw=0)
    title = f"{'simulated' if design.simulated else 'captured'} spectra, with the receiver's noise"
    panel.set(title=title, xlabel=f"frequency, {unit}", ylabel="dB against the wanted band")
    panel.set_ylim(bottom=max(panel.get_ylim()[0], -100))
    panel.legend()
    return figure


def ccdf(design: DesignRecord) -> Figure:
    """How often the power passes each level, before and after the core."""
    figure, (panel,) = new_figure(1, width=6, height=3.4)
    trial = design.pa.trial
    stretches = steady_stretches(wanted_output(design))
    for label, colour, x in (
        ("stimulus", WANTED, trial.x),
        *[("after crest factor reduction", BEFORE, design.plan.reduced(trial.x))] * design.plan.reduces_peaks,
        ("core's output", AFTER, design.plan.apply(trial.x)),
    ):
        power = np.sort(np.abs(joined(x[trial.rows], stretches)) ** 2)[::-1]
        ranks = np.unique(np.geomspace(1, len(power), 200).astype(int))
        levels = 10 * np.log10(np.maximum(power[ranks - 1] / (power.mean() or 1), 1e-3))
        panel.semilogy(levels, 100 * ranks / len(power), color=colour, label=label)
    panel.set(xlabel="power over its mean, dB", ylabel="share of samples above, %")
    panel.set_xlim(left=0, right=max(panel.get_xlim()[1], 1))
    panel.legend()
    return figure


def against_drive(design: DesignRecord) -> Figure | None:
    if not (points := drive_sweep(design)):
        return None
    drives, bare, fixed = zip(*points, strict=True)
    keys = {"evm_db": "EVM, dB"} | ({} if fixed[0].aclr_db is None else {"aclr_db": "ACLR, dBc"})
    figure, axes = new_figure(len(keys), width=4.8 * len(keys), height=3.4)
    source = ", predicted" * design.pa.predicted
    for panel, (key, name) in zip(axes, keys.items(), strict=True):
        for label, colour, scores in (("no DPD", BEFORE, bare), ("fixed-point DPD", AFTER, fixed)):
            values = np.array([getattr(each, key) for each in scores], float)
            panel.plot(drives, np.maximum(values, -100), "o-", ms=4, color=colour, label=label + source)
        panel.set(xlabel="drive against the design's, dB", ylabel=name)
    axes[0].legend()
    return figure


def table_contents(design: DesignRecord) -> Figure | None:
    """The largest few."""
    levels = design.model.levels
    magnitudes = np.linspace(0, 1.1 * levels.limit, 200)
    gains = {str(each): each.gain(magnitudes, levels.limit) for each in gain_tables(design.model)}
    if not gains:
        return None
    figure, axes = new_figure(2, height=3.4)
    for name in sorted(gains, key=lambda name: -np.abs(gains[name]).max())[:_TABLES]:
        axes[0].plot(magnitudes * levels.full_scale, gains[name].real, label=name)
        axes[1].plot(magnitudes * levels.full_scale, gains[name].imag)
    for panel, part in zip(axes, ("real", "imaginary"), strict=True):
        panel.set(xlabel="input magnitude", ylabel=f"{part} part of the added gain")
    axes[0].legend(fontsize="small")
    return figure


def conversion(wanted: Complex, traces: Traces) -> Figure:
    """AM/AM and AM/PM."""
    figure, (magnitude, phase) = new_figure(2)
    # The phase of a sample near zero is noise. The largest samples matter most, so all of those are drawn.
    order = np.argsort(-np.abs(wanted))[: np.count_nonzero(np.abs(wanted) > 0.05 * np.abs(wanted).max())]
    shown = np.concatenate([order[:500], order[500 :: len(order) // _POINTS + 1]])
    x = wanted[shown]
    for label, colour, output in traces:
        magnitude.plot(np.abs(x), np.abs(output[shown]), ".", ms=1.5, alpha=0.5, color=colour, label=label)
        phase.plot(np.abs(x), np.angle(output[shown] / x, deg=True), ".", ms=1.5, alpha=0.5, color=colour)
    magnitude.set(title="AM/AM", xlabel="input magnitude", ylabel="output magnitude / wanted gain")
    phase.set(title="AM/PM", xlabel="input magnitude", ylabel="phase error, degrees")
    magnitude.legend(markerscale=8, loc="upper left")
    return figure


def branch_responses(design: DesignRecord) -> Figure | None:
    ideals = {"slope": ("jΩ", "imaginary part", 1), "curvature": ("Ω²", "real part", 2)}
    branches = [branch for branch in design.model.branches if branch.name in ideals]
    if not branches:
        return None
    figure, axes = new_figure(len(branches), height=3.2)
    omega = np.linspace(-np.pi, np.pi, 4097)
    for panel, branch in zip(axes, branches, strict=True):
        name, part, power = ideals[branch.name]
        response = branch.response(omega)
        panel.plot(
            omega / np.pi, response.imag if power == 1 else response.real, lw=1.5, color=AFTER, label="FIR"
        )
        panel.plot(omega / np.pi, omega**power, "--", lw=1, color=BEFORE, label="ideal")
        panel.set(title=f"{name}, {len(branch.taps)} taps", xlabel="Ω / π", ylabel=part)
        panel.legend()
    return figure


def frontier(summary: Summary) -> Figure:
    figure, axes = new_figure(2, height=3.4)
    scores = [summary.no_dpd, *(point.score for point in summary.frontier)]
    costs = {"multipliers": "multipliers", "real multiplications a sample": "multiplications"}
    for panel, (label, key) in zip(axes, costs.items(), strict=True):
        cost = [0, *(getattr(point, key) for point in summary.frontier)]
        panel.plot(cost, [each.evm_db for each in scores], "o-", ms=4, color=AFTER, label="EVM")
        if summary.no_dpd.aclr_db is not None:
            panel.plot(
                cost, np.array([each.aclr_db for each in scores]), "s-", ms=4, color=BEFORE, label="ACLR"
            )
        panel.set(xlabel=label, ylabel="dB")
        panel.legend()
    return figure
