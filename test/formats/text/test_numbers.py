import pytest

from uwb_pose.formats.text.numbers import AmbiguousError, parse_number


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" 1.5 ", 1.5),
        ("1,5", 1.5),
        ("1,5E-03", 0.0015),
        ("+.5", 0.5),
        ("\u22121.5", -1.5),
        ("(1.5)", -1.5),
        ("1,5-", -1.5),
        ("\uff11\uff0e\uff15", 1.5),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("4\u202f100\u202f000,25", 4100000.25),
        ("4'100'000", 4100000),
        ("1.234.567", 1234567),
        ("0,125", 0.125),
    ],
)
@pytest.mark.parametrize("mark", [None, ".", ","])
def test_a_spelling_with_one_meaning_is_read_whatever_the_file_uses(text, value, mark):
    assert parse_number(text, mark) == value


@pytest.mark.parametrize(("text", "own", "other"), [("1,234", ",", "."), ("1.234", ".", ",")])
def test_three_decimals_are_ambiguous_among_numbers_with_the_other_mark(text, own, other):
    assert parse_number(text, own) == 1.234
    with pytest.raises(AmbiguousError, match="decimals or thousands"):
        parse_number(text, other)


@pytest.mark.parametrize("text", ["", "about 3", "3 m", "1,2,3", "1.2.3", "1,5 2,5", "--1"])
def test_junk_is_not_a_number(text):
    with pytest.raises(ValueError, match="is not a number"):
        parse_number(text)
