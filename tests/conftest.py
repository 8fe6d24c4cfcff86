import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_as_at_a_terminal():
    """A shell starts background jobs with Ctrl-C ignored, and child processes inherit that."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
