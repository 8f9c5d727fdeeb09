"""What a model's fields mean, read from the docstrings in its source.

A docstring describes the field above it. Fields that open a paragraph and end in one docstring
share it. Reading means parsing, so only the schema and the manual's generator do it.
"""

import ast
import inspect
from collections.abc import Iterator
from typing import NamedTuple

from pydantic import BaseModel


class Description(NamedTuple):
    fields: tuple[str, ...]
    text: str


def descriptions(model: type[BaseModel]) -> dict[str, Description]:
    """By field, with the inherited ones. A field that has no docstring is left out."""
    lineage = [each for each in reversed(model.__mro__) if issubclass(each, BaseModel)]
    found = [description for each in lineage[1:] for description in _own(each)]
    return {field: description for description in found for field in description.fields}


def _own(model: type[BaseModel]) -> Iterator[Description]:
    [definition] = ast.parse(inspect.getsource(model)).body
    assert isinstance(definition, ast.ClassDef)
    fields: list[str] = []
    is_paragraph, last_line = True, definition.lineno
    for node in definition.body:
        if node.lineno > last_line + 1:
            fields, is_paragraph = [], True
        last_line = node.end_lineno or node.lineno
        match node:
            case ast.AnnAssign(target=ast.Name(id=name)):
                fields = [*fields, name] if is_paragraph else [name]
            case ast.Expr(value=ast.Constant(value=str(text))) if fields:
                yield Description(tuple(fields), " ".join(text.split()))
                fields, is_paragraph = [], False
