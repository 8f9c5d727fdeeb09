from pydantic import BaseModel

from cellgauge.common.descriptions import descriptions


class Base(BaseModel):
    """Describes no field."""

    low: float
    high: float
    """The band,
    in two lines."""

    kind: str
    """What it is."""
    bare: int
    last: int
    """The last."""


class Derived(Base):
    kind: str = "derived"

    last: int
    """Said anew."""


def test_a_paragraph_shares_its_docstring():
    found = descriptions(Base)
    assert found["low"] == found["high"] == (("low", "high"), "The band, in two lines.")


def test_a_field_amid_described_ones_borrows_no_docstring():
    found = descriptions(Base)
    assert "bare" not in found
    assert found["last"].fields == ("last",)


def test_a_description_is_inherited_unless_it_is_said_anew():
    found = descriptions(Derived)
    assert (found["kind"].text, found["last"].text) == ("What it is.", "Said anew.")
