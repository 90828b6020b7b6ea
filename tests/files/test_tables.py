import pytest

import covary as cv
from covary.files.tables import read_csv

TABLE = "year,flow\n1871,1120\n1872,963.5\n1873,1210\n"


def read(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_csv(tmp_path / "t.csv")


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.encode("utf-8-sig"),
        TABLE.encode("utf-16"),
        TABLE.replace("\n", "\r\n") + "\r\n , \r\n",
        TABLE.replace(",", ";"),
        TABLE.replace(",", "\t"),
        "sep=|\n" + TABLE.replace(",", "|"),
    ],
)
def test_ways_of_saving_a_table(tmp_path, content):
    table = read(tmp_path, content)
    assert table.numbers("flow").tolist() == [1120, 963.5, 1210]
    assert [table.why_not_data(name) for name in table.columns] == ["an index", None]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE + "Total,3293.5\n", "line 5: the row 'Total'"),
        ("Flows\n" + TABLE, "line 2.*title"),
        (TABLE.replace("1872,963.5", "  "), "line 3: column 'flow' is empty"),
        (TABLE.replace(",", ";").replace(".", ","), "line 3: column 'flow' holds '963,5'"),
        (TABLE.removeprefix("year,flow\n"), "starts with numbers"),
        (TABLE.replace("year", "flow"), "two columns named 'flow'"),
        (TABLE.replace("year", "année").encode("cp1252"), "UTF-8"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, content, message):
    with pytest.raises(cv.DataError, match=message):
        read(tmp_path, content).numbers("flow")
