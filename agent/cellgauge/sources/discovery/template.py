"""What a value template means. It is parsed and never run, since anyone on the broker may send one.

A reading must be a sum of values from the payload, each times a number. Rounding is left out, and
so is a default: a value that is missing must stay missing, and not become 0 A.
"""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache

from jinja2 import Environment, TemplateSyntaxError, nodes
from jinja2.visitor import NodeTransformer

from cellgauge.config.field_path import word
from cellgauge.sources.discovery.formula import Formula, Path, Word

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
        case nodes.CondExpr(test=test, expr1=value, expr2=fallback) if _is_fallback(fallback):
            formula = _formula(value)
            return replace(formula, only_if=formula.only_if + _conditions(test, formula))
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


def _is_fallback(node: nodes.Node | None) -> bool:
    """Nothing, a constant, or the sensor's last state."""
    match _unwrapped(node):
        case None | nodes.Const() | nodes.Call(node=nodes.Name(name="states")):
            return True
        case nodes.Getattr(node=nodes.Name(name="this"), attr="state"):
            return True
    return False


def _conditions(test: nodes.Node, formula: Formula) -> tuple[tuple[Path, str], ...]:
    """A test for the value's presence adds nothing, as a missing value is never read."""
    match test:
        case nodes.And(left=left, right=right):
            return _conditions(left, formula) + _conditions(right, formula)
        case nodes.Test(name=name) | nodes.Filter(name=name) if name in _PRESENT:
            return ()
        case (
            nodes.Not(node=nodes.Test(name="none" | "undefined"))
            | nodes.Call(node=nodes.Name(name="is_number"))
            | nodes.Compare(expr=nodes.Const(value=str()), ops=[nodes.Operand(op="in")])
            | nodes.Compare(ops=[nodes.Operand(op="ne", expr=nodes.Const(value=None | ""))])
        ):
            return ()
    if equality := _equality(test):
        return (equality,)
    tested = _path(test)
    if not any(path[: len(tested)] == tested for path, _ in formula.terms):
        raise NotUnderstood
    return ()


def _equality(test: nodes.Node) -> tuple[Path, str] | None:
    match test:
        case nodes.Compare(expr=left, ops=[nodes.Operand(op="eq", expr=nodes.Const(value=value))]):
            return _path(left), word(value)
    return None
