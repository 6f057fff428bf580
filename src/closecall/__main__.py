"""Run the command as `python -m closecall`."""

from closecall.cli.app import main

main()
