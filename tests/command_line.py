"""The module behind the `qiime` command, which was renamed in 2026.10."""

from importlib.util import find_spec

COMMAND_LINE = "rachis_cli" if find_spec("rachis_cli") else "q2cli"
