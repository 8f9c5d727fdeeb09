"""Each command and flag. A flag that several commands share is explained once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

import typer
from typer.core import TyperArgument, TyperGroup, TyperOption

import cellgauge_trainer.cli
from cellgauge import cli
from cellgauge.cli import battery_flags
from cellgauge.common.program import build
from docs.generate.fields import first_paragraph, listed, with_choices

IN_THE_PROSE = ("--config", "--json")
CONFIG_KEYS = (battery_flags.RATINGS, battery_flags.AGE)  # headings that config.md explains


class Flag(NamedTuple):
    name: str
    heading: str | None
    item: str
    """Its line in a list."""


def agent() -> Iterator[str]:
    commands = dict(_commands(cli))
    flags = {name: list(_flags(command)) for name, command in commands.items()}
    users: dict[Flag, list[str]] = defaultdict(list)
    for name, own in flags.items():
        for flag in own:
            users[flag].append(name)
    shared = {flag: names for flag, names in users.items() if len(names) > 1}
    for name, command in commands.items():
        named = [f"[{flag.name}]" for flag in flags[name] if flag in shared and not flag.heading]
        usage = " ".join([name, *_arguments(command), *named])
        yield f"\n**`{usage}`** {_summary(command)}"
        if items := [flag.item for flag in flags[name] if flag not in shared]:
            yield "\n" + "\n".join(items)
    yield "\n## Shared flags\n"
    yield from (flag.item for flag in shared if not flag.heading)
    yield from _under_headings({flag: names for flag, names in shared.items() if flag.heading})


def trainer() -> Iterator[str]:
    yield ""
    for name, command in _commands(cellgauge_trainer.cli):
        yield f"- `{name}`: {_summary(command)}"


def _under_headings(users: dict[Flag, list[str]]) -> Iterator[str]:
    """Headings that serve the same commands follow one list of those."""
    sections = defaultdict(list)
    for heading in dict.fromkeys(flag.heading for flag in users):
        flags = [flag for flag in users if flag.heading == heading]
        commands = listed(sorted({name for flag in flags for name in users[flag]}))
        if heading in CONFIG_KEYS:
            names = listed(flag.name for flag in flags)
            sections[commands].append(f"\n{heading}, as in the [config](config.md): {names}.")
        else:
            sections[commands] += [f"\n{heading}:\n", *(flag.item for flag in flags)]
    for commands, lines in sections.items():
        yield f"\n**For {commands}**"
        yield from lines


def _summary(command: Any) -> str:
    return first_paragraph(command.help).split(". ")[0].removesuffix(".") + "."


def _commands(program: ModuleType) -> Iterable[tuple[str, Any]]:
    return _leaves(typer.main.get_command(build(program.__name__, program.COMMANDS, "")), "")


def _leaves(command: Any, name: str) -> Iterator[tuple[str, Any]]:
    """The commands that do something, by all of their words."""
    if lacking := [parameter.opts[0] for parameter in command.params if not parameter.help]:
        raise LookupError(f"{name} does not describe {', '.join(lacking)}")
    if isinstance(command, TyperGroup):
        for word, each in command.commands.items():
            yield from _leaves(each, f"{name} {word}".strip())
    elif command.help:
        yield name, command
    else:
        raise LookupError(f"{name} does not say what it does")


def _flags(command: Any) -> Iterator[Flag]:
    for option in command.params:
        if isinstance(option, TyperOption) and option.opts[0] not in IN_THE_PROSE:
            names = listed([option.opts[0], *option.secondary_opts])
            required = " (required)" if option.required else ""
            meaning = with_choices(option.help or "", getattr(option.type, "choices", ()))
            yield Flag(option.opts[0], option.rich_help_panel, f"- {names}{required}: {meaning}")


def _arguments(command: Any) -> Iterator[str]:
    for argument in command.params:
        if isinstance(argument, TyperArgument):
            word = str(argument.name).upper()
            yield argument.metavar or (word if argument.required else f"[{word}]")
