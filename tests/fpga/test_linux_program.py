"""The tracker's program for Linux: on a mapped file, and against a core that is played access by access."""

import json
import signal
import socket
import struct
import subprocess
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from tracker_rig import ARM, STRICT, write_tracker

import vldpd
from support.amplifiers import band_limited, error_db
from vldpd.hdl import register_map as layout

X = band_limited(8192, 1)
NAMED = {each.name: each.offset for each in (*layout.REGISTERS, *layout.TRACKING)}


def amplifier(u, phase=0.1):
    return u * np.exp((1j * phase - 0.2) * np.abs(u) ** 2)


def drifted(u):
    return amplifier(u, 0.25)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The design, and a folder with the program as `track`, and with its bus on a socket as `piped`."""
    folder = tmp_path_factory.mktemp("linux")
    design = vldpd.design(amplifier, X, bandwidth=0.2, tracking=True, structure="mp", memory=0, degree=7)
    sources = write_tracker(design, folder)
    subprocess.run(["gcc", "-O1", "-r", *sources, "-o", "library.o"], cwd=folder, check=True)
    piped = ["-include", Path(__file__).with_name("piped_bus.h")]
    for name, flags in (
        ("track", ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]),
        ("piped", piped),
    ):
        command = ["gcc", *STRICT, "-O2", *flags, "vldpd_core_linux.c", "library.o", "-o", name]
        subprocess.run(command, cwd=folder, check=True)
    return design, folder


def after_reset(plan):
    """The registers, by offset."""
    registers = {each.offset: each.reset for each in layout.registers(plan, True)}
    registers |= {each.offset: value for each, value in layout.constants(plan).items()}
    return registers | {
        layout.coefficient_offset(k): word % 2**32 for k, word in enumerate(plan.coefficients.words)
    }


def other_image(plan):
    return replace(plan.coefficients, words=tuple(word * 7 // 8 for word in plan.coefficients.words))


def register_file(folder, plan):
    words = np.zeros(1 << layout.address_bits(plan) - 2, "<u4")
    for offset, word in (after_reset(plan) | {layout.RUNNING_OFFSET: 1}).items():
        words[offset // 4] = word
    words.tofile(folder / "registers")
    return folder / "registers"


class Core:
    """Behind its clock crossing, with a drifted amplifier. `touched` counts the accesses that it had to refuse."""

    def __init__(self, plan, line):
        self._plan, self._line, self._pairs = plan, line, None
        self.reachable, self.crossing, self.touched, self.commits, self.captures = True, True, 0, [], 0
        self.transmitting = True
        self.reset()

    def reset(self):
        self.registers, self.image = after_reset(self._plan), self._plan.coefficients

    def _capture(self):
        receiver = vldpd.Receiver(snr_db=45, delay=5.3, seed=self.captures)
        y = receiver(drifted(self._plan.loaded(self.image).apply(X))) / 4
        rows = np.arange(layout.CAPTURE_SAMPLES) + np.argmax(np.abs(X)) - 128
        pairs = [X.take(rows, mode="wrap"), y.take(rows + self.registers[NAMED["loop_delay"]], mode="wrap")]
        words = np.rint(np.stack(pairs, 1).view(float) / self._plan.full_scale * 32768).astype("<i2")
        self._pairs, self.captures = words.view("<u4").tolist(), self.captures + 1

    def _access(self, offset, writes, word):
        if offset == layout.RUNNING_OFFSET:
            return self.reachable and self.crossing, not self.crossing
        if not self.reachable:
            self.touched += 1
            return 0, True
        if offset in (NAMED["capture_signal"], NAMED["capture_feedback"]):
            return self._pairs[self.registers[NAMED["capture_index"]]][
                offset == NAMED["capture_feedback"]
            ], False
        if writes and offset == NAMED["commit"]:
            shadow = [value for at, value in self.registers.items() if at >= layout.COEFFICIENTS]
            self.image = replace(self.image, words=tuple(np.array(shadow, "u4").view("i4").tolist()))
            self.commits.append(self.image)
        elif writes and offset == NAMED["capture"] and self.transmitting:
            self._capture()
            self.registers[offset] = layout.DONE
        elif writes:
            self.registers[offset] = word
        return self.registers[offset], False

    def serve(self, until, most=400_000):
        """Answers accesses until `until(offset, writes)` holds after one, or the program ends."""
        for _ in range(most):
            if not (request := self._line.recv(12)):
                return
            offset, writes, word = struct.unpack("3I", request)
            self._line.send(struct.pack("2I", *self._access(offset, writes, word)))
            if until(offset, writes):
                return
        raise AssertionError("the program never got there")

    def serve_commits(self, count):
        total = len(self.commits) + count
        self.serve(lambda *_: len(self.commits) == total)
        assert len(self.commits) == total

    def serve_accesses(self, count):
        left = iter(range(count - 1, -1, -1))
        self.serve(lambda *_: not next(left))


@contextmanager
def running(command, **streams):
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **streams
    ) as program:
        try:
            yield program
        finally:
            program.kill()


@contextmanager
def played(built, folder, *image):
    """The core and the program. On leaving, the program is told to stop, and must do so in good order."""
    plan, (ours, theirs) = built[0].plan, socket.socketpair()
    ours.settimeout(60)
    with (
        ours,
        running([built[1] / "piped", register_file(folder, plan), "0", *image], stdin=theirs) as program,
    ):
        theirs.close()
        core = Core(plan, ours)
        yield core, program
        program.send_signal(signal.SIGTERM)
        core.serve(lambda *_: False)
        assert program.wait() == 0, program.stderr.read()


def test_it_saves_a_confirmed_set_and_starts_from_it_the_next_time(built, tmp_path):
    plan, path = built[0].plan, tmp_path / "saved.json"
    with played(built, tmp_path, path) as (core, _):
        core.serve_commits(1)
        assert vldpd.load_coefficients(path) == plan.coefficients  # the new set has yet to be confirmed
        core.serve(lambda *_: core.captures == 5)
    saved = vldpd.load_coefficients(path)
    before, after = (error_db(X, drifted(plan.loaded(each).apply(X))) for each in (plan.coefficients, saved))
    assert saved in core.commits
    assert after < before - 6
    assert sorted(each.name for each in tmp_path.iterdir()) == ["registers", "saved.json"]

    with played(built, tmp_path, path) as (core, _):
        core.serve_commits(1)
        assert core.image == saved and core.captures == 0


def test_a_saved_set_that_does_harm_is_replaced_in_the_file(built, tmp_path):
    designed, path = built[0].plan.coefficients, tmp_path / "saved.json"
    replace(designed, words=tuple(-word for word in designed.words)).save(path)
    with played(built, tmp_path, path) as (core, _):
        core.serve_commits(2)
        assert core.image == designed
    assert vldpd.load_coefficients(path) == designed


def test_it_touches_nothing_until_the_core_is_reachable(built, tmp_path):
    with played(built, tmp_path) as (core, program):
        core.reachable = False
        core.serve_accesses(50)
        assert core.touched == 0 and "waiting" in program.stderr.readline()
        core.reachable = True
        core.serve_commits(1)


def test_a_reset_at_any_moment_ends_with_the_kept_set_and_commits_no_other(built, tmp_path):
    """Resets that are over before the next access, and long ones, in each part of the start and in a capture."""
    image = other_image(built[0].plan)
    image.save(tmp_path / "saved.json")
    with played(built, tmp_path, tmp_path / "saved.json") as (core, _):
        for accesses in [*range(1, 100 + 10 * len(image.words)), 3001]:
            core.transmitting = accesses == 3001
            for long in (False, True):
                core.reset()
                core.serve_accesses(accesses)
                core.reset()
                if long:
                    core.reachable, core.touched = False, 0
                    core.serve_accesses(5)
                    assert core.touched <= 1  # one may have been on its way
                    core.reachable = True
                core.serve(lambda *_: core.image == image)
        # A commit that was on its way at the reset finds the designed set in the shadow.
        assert set(core.commits) <= {image, built[0].plan.coefficients}
        core.serve_commits(1)
        assert core.image != image  # it tracks again


def test_after_a_reset_it_comes_back_to_what_it_had_learnt_with_no_file(built, tmp_path):
    with played(built, tmp_path) as (core, _):
        core.serve(lambda *_: core.captures == 4)
        learnt = list(core.commits)
        core.reset()
        core.serve_commits(1)
        assert core.image in learnt and core.image != built[0].plan.coefficients


def test_a_core_without_the_crossing_is_tracked_too(built, tmp_path):
    with played(built, tmp_path) as (core, _):
        core.crossing = False
        core.serve_commits(1)


def test_on_a_mapped_file_it_survives_a_real_bus_error_and_runs_only_once(built, tmp_path):
    plan, path = built[0].plan, tmp_path / "saved.json"
    path.write_text("\ufeff" + json.dumps(json.loads(other_image(plan).to_json()), indent=4, sort_keys=True))
    registers = register_file(tmp_path, plan)
    command, fresh = [built[1] / "track", registers, "0", path], registers.read_bytes()
    with running(command) as program:
        assert "restored" in program.stderr.readline()
        assert "another program tracks" in subprocess.run(command, capture_output=True, text=True).stderr
        registers.write_bytes(b"")  # an access past a file's end raises SIGBUS, as SLVERR does
        assert "waiting" in program.stderr.readline()
        with registers.open("r+b") as file:
            file.write(fresh)
        assert "restored" in program.stderr.readline()
        words = np.fromfile(registers, "<i4", len(plan.coefficients.words), offset=layout.COEFFICIENTS)
        assert tuple(words) == other_image(plan).words
        program.terminate()
        assert program.wait() == 0


def refusal(built, *arguments):
    ran = subprocess.run([built[1] / "track", *arguments], capture_output=True, text=True, timeout=60)
    return ran.returncode, ran.stderr


def test_a_bad_image_is_refused_and_left_alone_and_so_is_the_core(built, tmp_path):
    plan, path = built[0].plan, tmp_path / "saved.json"
    registers, good = register_file(tmp_path, plan), plan.coefficients.to_json()
    fresh, words = registers.read_bytes(), plan.coefficients.words
    damaged = [good[:cut] for cut in (0, 30, -20, -3)] + [good + "}", good.replace('n": 1', 'n": 12')]
    damaged += [replace(plan.coefficients, words=each).to_json() for each in (words[1:], words * 2, ())]
    damaged += [good.replace("]", ".5]"), good.replace("]", ",]")]
    causes = dict.fromkeys(damaged, "not a whole coefficient image") | {
        good + "\0": "more than an image",
        good.replace(plan.structure_hash, 16 * "0"): "another core",
        replace(plan.coefficients, words=(10**30, *words[1:])).to_json(): "does not fit",
    }
    for text, cause in causes.items():
        path.write_text(text)
        status, said = refusal(built, registers, "0", path)
        assert status == 2 and cause in said, text
        assert path.read_text() == text and registers.read_bytes() == fresh


def test_wrong_arguments_and_another_core_are_named(built, tmp_path):
    registers = register_file(tmp_path, built[0].plan)
    for arguments, cause in [
        ([], "usage"),
        ([registers, "43C00000"], "not the address of a page"),
        ([registers, "0x10"], "not the address of a page"),
        ([registers, "0x43C00000"], "too short"),
        ([tmp_path / "absent", "0"], "No such file"),
        ([registers, "0", tmp_path / "absent" / "saved.json"], "cannot save"),
    ]:
        status, said = refusal(built, *arguments)
        assert status == 2 and cause in said
    for offset in (NAMED["structure_low"], layout.RUNNING_OFFSET):
        words = np.fromfile(register_file(tmp_path, built[0].plan), "<u4")
        words[offset // 4] += 1
        words.tofile(registers)
        status, said = refusal(built, registers, "0")
        assert status == 1 and "is not at that address" in said and registers.read_bytes() == words.tobytes()


def test_it_compiles_for_a_zynq(built):
    subprocess.run([*ARM, *STRICT, "-O2", "-c", "vldpd_core_linux.c"], cwd=built[1], check=True)
