"""How a command line of this project is put together and how it ends."""

import io
import re
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Any, NoReturn

import typer
from typer.core import TyperGroup

from cellgauge.common.help_sections import SectionedCommand
from cellgauge.common.text import printable
from cellgauge.errors import WHOLE_NUMBER, InputError, number_hint
from cellgauge.version import __version__


class _Commands(TyperGroup):
    """Says how to write a number, for every flag and argument that takes one."""

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except typer.BadParameter as error:
            if refused := re.fullmatch(r"(.*) is not a valid (float|int)[a-z ]*\.", error.message):
                hint = number_hint(refused[1]) if refused[2] == "float" else WHOLE_NUMBER
                error.message = f"{error.message.removesuffix('.')}: {hint}"
            raise


def run(package: str, commands: Sequence[str], summary: str) -> None:
    """Loads only the command that was asked for: the others would cost time and memory."""
    asked = [name for name in sys.argv[1:2] if name in commands]
    execute(build(package, asked or commands, summary))


def build(package: str, commands: Iterable[str], summary: str) -> typer.Typer:
    """Each command is the attribute `command` of its module: a function, or a group."""
    app = typer.Typer(
        cls=_Commands,
        help=summary,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )

    @app.callback()
    def options(
        version: bool = typer.Option(
            False, "--version", callback=_print_version, help="Print the version."
        ),
    ) -> None:
        pass

    for name in commands:
        command = import_module(f"{package}.{name.replace('-', '_')}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name, cls=SectionedCommand)(command)
    return app


def execute(app: typer.Typer) -> None:
    """Exit with 0 when done, 1 when a check failed, 2 on bad input or usage."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may know only ASCII
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except InputError as error:
        fail(str(error))
    except SystemExit as ending:
        if not isinstance(ending.__context__, BrokenPipeError):  # as after `| head`: no failure
            raise
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def fail(message: str) -> NoReturn:
    print("error:", "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    sys.exit(2)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cellgauge {__version__}")
        raise typer.Exit
