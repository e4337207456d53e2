"""The `ocbf-traci` command and its subcommands."""

import argparse
import atexit
import gc
import io
import sys
from collections.abc import Sequence
from importlib import import_module

from ocbf_traci import __version__
from ocbf_traci.cli.status import exit_status
from ocbf_traci.terminal import collecting_seldom

COMMANDS = {
    "run": "run one simulation (the default command)",
    "compare": "run every combination of settings over several seeds, and report",
    "paper": "the paper's Table I and its two figures, beside the published values",
    "benchmark": "the published benchmarks of mixed traffic, beside the published figures",
    "inspect": "list the places in a network that can be controlled",
    "report": "draw a run's or a study's report again",
}


def build_parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    parser = argparse.ArgumentParser(
        prog="ocbf-traci",
        description="Drive automated vehicles through merges in SUMO, and compare them with "
        "human drivers.",
        epilog="With no command it means `run`: try `ocbf-traci --gui`. "
        "Exit status: 0 done, 1 the run failed, 2 bad input, 130 interrupted.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        module = import_module(f"ocbf_traci.cli.{name}")
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(execute=module.main)
    return parser


@collecting_seldom()
def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line. Returns its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    atexit.register(gc.freeze)  # or Python searches all that was imported for cycles as it exits
    if not words or (words[0].startswith("-") and words[0] not in ("-h", "--help", "--version")):
        words.insert(0, "run")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack α or a user's letters
            stream.reconfigure(errors="backslashreplace")
    parser = build_parser()
    if words[0] in ("-h", "--help"):  # the default command's options belong in the main help
        print(parser.format_help())
        words = ["run", "--help"]
    args = parser.parse_args(words)
    return exit_status(lambda: int(args.execute(args)))
