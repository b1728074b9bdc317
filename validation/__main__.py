"""``python -m validation [COMMAND] [options]``. Each command is a module with ``main(argv) -> int``."""

import importlib
import io
import sys

COMMANDS = {
    "report": "compare three independent solvers on real and synthetic problems (the default)",
    "papers": "reproduce the tables of the source papers",
    "benchmark": "time lpmodel against other tools",
    "stress": "hunt for crashes and false claims among seeded random problems",
    "coverage": "measure how often the confidence intervals cover",
}


def _usage() -> str:
    lines = [f"  {name:<10} {summary}" for name, summary in COMMANDS.items()]
    return "\n".join(["usage: python -m validation [COMMAND] [options]", "", *lines, "", "Each takes --help."])


def main(argv: list[str]) -> int:
    if argv[:1] in (["-h"], ["--help"]):
        print(_usage())
        return 0
    command, *options = argv if argv and not argv[0].startswith("-") else ["report", *argv]
    if command not in COMMANDS:
        print(f"error: there is no command {command!r}\n{_usage()}", file=sys.stderr)
        return 2
    return importlib.import_module(f"validation.{command}").main(options)


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a pipe on Windows cannot hold ∞
    sys.exit(main(sys.argv[1:]))
