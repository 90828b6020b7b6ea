"""The command line."""

from covary.cli.app import main

__all__ = ["main"]
