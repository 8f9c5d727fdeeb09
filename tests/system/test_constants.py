"""A constant's name means one number, wherever in the agent it stands."""

import ast
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import cellgauge
from cellgauge import units

AGENT = Path(cellgauge.__file__).parent


def is_numeric(value):
    if isinstance(value, tuple):
        return all(map(is_numeric, value))
    return isinstance(value, int | float)


def numbers_in(source):
    """A module's constants that are numbers, or arithmetic on numbers and units."""
    values = {}
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            with suppress(NameError):  # it needs an import, and so is no plain number
                exec(ast.unparse(statement), dict(vars(units)), values)
    return {name: value for name, value in values.items() if name.isupper() and is_numeric(value)}


def clashes(sources):
    """Each name that has several values, with its value in each module."""
    homes = defaultdict(dict)
    for module, source in sources.items():
        for name, value in numbers_in(source).items():
            homes[name][module] = value
    return {name: values for name, values in homes.items() if len(set(values.values())) > 1}


def test_no_name_has_two_values_in_the_agent():
    sources = {
        str(path.relative_to(AGENT)): path.read_text("utf-8") for path in AGENT.rglob("*.py")
    }
    assert "health/capacity/fusion.py" in sources
    assert clashes(sources) == {}


def test_a_clash_is_found_in_a_tuple_and_through_arithmetic():
    sources = {
        "a": "REST_S, LIMIT_V = 600.0, 4.2\nGRID = np.zeros(3)",
        "b": "REST_S = 15 * MINUTE_S\nLIMIT_V = 4.2",
    }
    assert clashes(sources) == {"REST_S": {"a": 600.0, "b": 900.0}}
