import gc
import os

import pytest

# Tests run side by side, and BLAS threads that fight for the same cores are slower than one each.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Amaranth makes millions of small objects, and by default the collector looks through them at every 700th.
gc.set_threshold(100_000)

SYSTEM_TOOLS = ("iverilog", "vvp", "g++", "c++", "gcc", "cc", "make", "chromium")
SYSTEM_TOOLS += ("arm-linux-gnueabihf-gcc", "riscv64-unknown-elf-gcc", "qemu-arm")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """A test that needs a tool which pip cannot install skips without it. In CI it fails."""
    from vldpd.model.programs import UnavailableError

    try:
        return (yield)
    except (UnavailableError, FileNotFoundError) as error:
        missing = isinstance(error, UnavailableError) or error.filename in SYSTEM_TOOLS
        if missing and os.environ.get("CI") != "true":
            pytest.skip(str(error))
        raise


@pytest.fixture(scope="module")
def undrawn_plots():
    """For a module that writes many reports and looks at no plot. Each is built, and not turned into pixels."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
        yield
