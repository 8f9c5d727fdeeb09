"""The fields of a pydantic model, with what they mean."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cellgauge.common.descriptions import Description, descriptions

Model = type[BaseModel]


class Entry(NamedTuple):
    """One field, or several that share a description."""

    fields: dict[str, FieldInfo]
    """By the name that a user writes or reads."""
    text: str

    @property
    def parts(self) -> list[Model]:
        """The models that the fields hold."""
        kinds = (kind for field in self.fields.values() for kind in _within(field.annotation))
        return list(dict.fromkeys(kind for kind in kinds if _is_model(kind)))

    @property
    def meaning(self) -> str:
        """With the values to choose from, where it is one field that has such."""
        first, *others = self.fields.values()
        kinds = {get_origin(kind): kind for kind in _within(first.annotation)}
        if others or Literal not in kinds or dict in kinds:
            return self.text
        return with_choices(self.text, get_args(kinds[Literal]))


def entries(
    model: Model, beyond: Model = BaseModel, meanings: Mapping[str, str] | None = None
) -> Iterator[Entry]:
    """Those that `beyond` lacks. `meanings` describes fields that have no docstring."""
    described = {name: Description((name,), text) for name, text in (meanings or {}).items()}
    described |= descriptions(model)
    names = [name for name in model.model_fields if name not in beyond.model_fields]
    if lacking := set(names) - set(described):
        raise LookupError(f"{model.__name__} does not describe {', '.join(sorted(lacking))}")
    for group, text in dict.fromkeys(each for name, each in described.items() if name in names):
        fields = {name: model.model_fields[name] for name in group}
        yield Entry({field.alias or name: field for name, field in fields.items()}, text)


def with_choices(text: str, choices: Sequence[object]) -> str:
    return f"{text.removesuffix('.')}: {listed(choices)}." if choices else text


def listed(names: Iterable[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def first_paragraph(text: str | None) -> str:
    return " ".join((text or "").split("\n\n")[0].split())


def _within(kind: Any) -> Iterator[Any]:
    yield kind
    for argument in get_args(kind):
        yield from _within(argument)


def _is_model(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)
