"""The command line. Each command is one module here and one file in conf/: config in, files out."""

from otwnet.commands.cli._main import main

__all__ = ["main"]
