"""Standard output and standard error that are full, closed or no longer read."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")


def shell(arguments, **streams):
    command = ["sh", "-c", f'"$0" -m closecall {arguments}', sys.executable]
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    done = subprocess.run(command, text=True, check=False, **streams)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("command", ["--help", "--version", "convert scenario:boxed-in -"])
@pytest.mark.parametrize(
    ("redirection", "reason"), [(">/dev/full", "No space left on device"), (">&-", "it is closed")]
)
def test_a_result_that_cannot_be_printed_is_one_error(command, redirection, reason):
    message = f"error: cannot write to standard output: {reason}\n"
    assert shell(f"{command} {redirection}") == (2, "", message)


def test_a_reader_that_has_left_ends_the_command_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:  # noqa: PTH123
        assert shell("--version", stdout=pipe) == (1, None, "")


@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&-"])
def test_a_lost_message_changes_neither_the_output_nor_the_exit_code(redirection):
    assert shell(f"info scenario:no-such {redirection}") == (2, "", "")
