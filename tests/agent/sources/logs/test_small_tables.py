import pytest

from cellgauge.errors import InputError
from cellgauge.sources.logs import read_table
from tests.support.log_files import save

CLEAN = "cell,nominal_ah,split\n007,1.1,train\nZoë,,\n"


def read(folder, content):
    return read_table(save(folder, content), ["cell", "nominal_ah"], ["nominal_ah", "price"])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("cp1252"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        f"My cells\n\n{CLEAN},,\nTotal,1.1,\n",
        "Cell , Nominal (Ah),SPLIT\n,Ah,\n007, 1.1 Ah, train\nZoe\u0308,n/a",
    ],
)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, content):
    assert read(tmp_path, content) == [
        {"cell": "007", "nominal_ah": 1.1, "split": "train"},
        {"cell": "Zoë", "nominal_ah": None, "split": None},
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cell,split\na,b\n", "no column named nominal_ah"),
        ("cell,nominal_ah\na,about 1\n", "nominal_ah is 'about 1' in row 1"),
        ("cell,nominal_ah\na,1,1\n", "row 1 .* more fields"),
        ("cell;nominal_ah\na;1,100\n", "'1,100' can be read in two ways"),
        ("cell,nominal_ah,Cell\na,1,b\n", "several columns are named cell"),
        ("cell,nominal_ah\n电池一号,1\n".encode("gbk"), "save the file as UTF-8"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
