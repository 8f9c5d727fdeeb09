"""What a value template means. It is parsed and never run, since anyone on the broker may send one.

A reading must be a sum of values from the payload, each times a number, or a choice between such
sums. Rounding is left out, and so is a default: a value that is missing must not become 0 A.

These forms are understood, also in combination:

    a value      value, value_json.pack.cells[0], value_json['a b'], value_json.get('v')
    arithmetic   value_json.v / 100, value_json.charge - value_json.discharge
    filters      float, int, round, multiply, format, default, is_defined
    a choice     value_json.i if value_json.i > 0 else 0, {% if value_json.id == 2 %}
    a name       {% set pack = value_json.pack %}
"""

from __future__ import annotations

import math
import re
from functools import lru_cache
from typing import Any

from jinja2 import Environment, TemplateSyntaxError, nodes
from jinja2.visitor import NodeTransformer

from cellgauge.config.field_path import word
from cellgauge.sources.discovery.formula import COMPARISONS, Choice, Condition, Formula, Path, Word
from cellgauge.sources.payload import as_number

MAX_CHARACTERS = 512


_UNCHANGING = frozenset({"d", "default", "float", "is_defined", "round", "string", "trim"})
_PRESENT = frozenset({"defined", "is_number", "number"})
_parse = Environment().parse


class NotUnderstood(Exception):
    """A template that does more than this module knows."""


@lru_cache(maxsize=1024)
def formula_of(template: str) -> Formula:
    try:
        formula = _formula(_expression(template))
    except RecursionError:
        raise NotUnderstood from None
    if not formula.terms:
        raise NotUnderstood
    return formula


@lru_cache(maxsize=1024)
def word_of(template: str) -> Word:
    match _expression(template):
        case nodes.CondExpr(test=test, expr1=nodes.Const(value=yes), expr2=nodes.Const(value=no)):
            path, equals = _equality(test) or (_path(test), None)
            return Word(path, equals, (word(yes), word(no)))
        case expression:
            return Word(_path(expression))


def _expression(template: str) -> nodes.Node:
    if len(template) > MAX_CHARACTERS:
        raise NotUnderstood
    try:
        return _body(_parse(template or "{{ value }}").body)
    except (TemplateSyntaxError, RecursionError):
        raise NotUnderstood from None


def _body(body: list[nodes.Node]) -> nodes.Node:
    """Statements as one expression."""
    parts: list[nodes.Node] = []
    for statement in body:
        parts += statement.nodes if isinstance(statement, nodes.Output) else [statement]
    match [p for p in parts if not isinstance(p, nodes.TemplateData) or p.data.strip()]:
        case []:
            return nodes.Const(None)
        case [nodes.TemplateData(data=text)]:
            return nodes.Const(text.strip())
        case [nodes.If(elif_=[]) as choice]:
            return nodes.CondExpr(choice.test, _body(choice.body), _body(choice.else_))
        case [nodes.Expr() as expression]:
            return expression
        case [nodes.Assign(target=nodes.Name(name=name), node=value), *rest]:
            _path(value)  # only a plain value may be named, or the expression could grow fast
            return _Substitution(name, value).visit(_body(rest))
    raise NotUnderstood


class _Substitution(NodeTransformer):
    def __init__(self, name: str, value: nodes.Node) -> None:
        self._name, self._value = name, value

    def visit_Name(self, node: nodes.Name) -> nodes.Node:
        return self._value if node.name == self._name else node


def _formula(node: nodes.Node | None) -> Formula:
    match _unwrapped(node):
        case nodes.Const(value=int() | float() as value) if abs(value) < 1e30:
            return Formula(offset=value)
        case nodes.Const(value=str(text)) if _is_amount(text):
            return Formula(offset=float(text))
        case nodes.Neg(node=inner):
            return _formula(inner).times(-1)
        case nodes.Add(left=left, right=right):
            return _formula(left).plus(_formula(right))
        case nodes.Sub(left=left, right=right):
            return _formula(left).plus(_formula(right).times(-1))
        case (
            nodes.Mul(left=left, right=right)
            | nodes.Filter(name="multiply", node=left, args=[right])
        ):
            factor, formula = sorted(map(_formula, (left, right)), key=lambda f: len(f.terms))
            if not factor.terms:
                return formula.times(factor.offset)
        case nodes.Div(left=left, right=right):
            if not (divisor := _formula(right)).terms and divisor.offset:
                return _formula(left).times(1 / divisor.offset)
        case nodes.CondExpr(test=test, expr1=value, expr2=fallback):
            otherwise = None if _is_no_reading(fallback) else _formula(fallback)
            if (formula := _formula(value)).terms or (otherwise and otherwise.terms):
                return Formula(((Choice(_conditions(test), formula, otherwise), 1.0),))
        case other:
            return Formula(((_path(other), 1.0),))
    raise NotUnderstood


def _unwrapped(node: nodes.Node | None) -> nodes.Node | None:
    """Without what only converts, rounds, formats or gives a default."""
    match node:
        case nodes.Filter(name=name, node=inner) if name in _UNCHANGING:
            return _unwrapped(inner)
        case (
            nodes.Filter(
                name="int", node=inner, args=[] | [_], kwargs=[] | [nodes.Keyword(key="default")]
            )
            | nodes.Call(
                node=nodes.Name(name="float" | "int"), args=[inner] | [inner, _], kwargs=[]
            )
        ):
            return _unwrapped(inner)
        case nodes.Filter(name="format", node=nodes.Const(value=str(layout)), args=[inner]) if (
            re.fullmatch(r"%\d*\.?\d*f", layout)
        ):
            return _unwrapped(inner)
    return node


def _path(node: nodes.Node | None) -> Path:
    match _unwrapped(node):
        case nodes.Name(name="value" | "value_json"):
            return ()
        case (
            nodes.Getattr(node=inner, attr=step)
            | nodes.Getitem(node=inner, arg=nodes.Const(value=step))
            | nodes.Call(
                node=nodes.Getattr(node=inner, attr="get"), args=[nodes.Const(value=step), *_]
            )
        ) if not (isinstance(inner, nodes.Name) and inner.name == "value"):
            return (*_path(inner), step)
    raise NotUnderstood


def _is_no_reading(node: nodes.Node | None) -> bool:
    """Nothing, a word such as `unknown`, or the sensor's last state."""
    match _unwrapped(node):
        case nodes.Const(value=value):
            return not _is_amount(value)
        case None | nodes.Call(node=nodes.Name(name="states")):
            return True
        case nodes.Getattr(node=nodes.Name(name="this"), attr="state"):
            return True
    return False


def _is_amount(value: Any) -> bool:
    return (amount := as_number(value)) is not None and math.isfinite(amount)


def _conditions(test: nodes.Node) -> tuple[Condition, ...]:
    """A test for a number is one for presence: what is there and no number is read as missing."""
    match test:
        case nodes.And(left=left, right=right):
            return _conditions(left) + _conditions(right)
        case nodes.Test(name=name, node=inner) | nodes.Filter(name=name, node=inner) if (
            name in _PRESENT
        ):
            return (Condition(_path(inner), "present"),)
        case (
            nodes.Not(node=nodes.Test(name="none" | "undefined", node=inner))
            | nodes.Call(node=nodes.Name(name="is_number"), args=[inner])
            | nodes.Compare(
                expr=inner, ops=[nodes.Operand(op="ne", expr=nodes.Const(value=None | ""))]
            )
        ):
            return (Condition(_path(inner), "present"),)
        case nodes.Compare(
            expr=nodes.Const(value=str(key)), ops=[nodes.Operand(op="in", expr=inner)]
        ):
            return (Condition((*_path(inner), key), "present"),)
        case nodes.Compare(expr=inner, ops=[nodes.Operand(op=name, expr=operand)]) if (
            name in COMPARISONS
        ):
            return (Condition(_path(inner), name, _constant(operand)),)
        case nodes.Not(node=inner):
            return (Condition(_path(inner), "false"),)
    return (Condition(_path(test), "true"),)


def _constant(node: nodes.Node) -> Any:
    match node:
        case nodes.Const(value=value):
            return value
        case nodes.Neg(node=nodes.Const(value=int() | float() as value)):
            return -value
    raise NotUnderstood


def _equality(test: nodes.Node) -> tuple[Path, str] | None:
    match test:
        case nodes.Compare(expr=left, ops=[nodes.Operand(op="eq", expr=nodes.Const(value=value))]):
            return _path(left), word(value)
    return None
