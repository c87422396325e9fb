"""The entry point. Results go to standard output, and all else to standard error."""

import io
import sys
import warnings
from typing import Annotated, Any

import typer

import v2x_gym
from v2x_gym._errors import InputError, MissingExtraError
from v2x_gym.cli import comparing, files, learning, options, warming

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    learning.demo,
    learning.train,
    comparing.compare,
    comparing.suite,
    comparing.sweep,
    files.solve,
    files.score,
    files.record,
    files.inspect,
    files.animate,
    files.export,
    warming.warmup,
):
    app.command()(options.with_groups(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(v2x_gym.__version__)
        raise typer.Exit


@app.callback()
def _describe(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A reinforcement-learning benchmark for vehicular edge computing."""


def _print_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the command. Bad input ends it with a message and the status 1."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may be unable to print a user's names
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _print_warning
        try:
            app(arguments, prog_name="v2x-gym")
        except (InputError, MissingExtraError) as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(1)
