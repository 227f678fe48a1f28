import os

import pytest

# Tests run side by side, and BLAS threads that fight for the same cores are slower than one each.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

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
