import openpyxl
import pytest

from uwb_pose.errors import UwbPoseError
from uwb_pose.formats.layout.file import MAX_ANCHORS, load_layout

LAYOUT = """\
frame_id: hall
base_height: 0.25
swap_roles: true
anchors:
  10: [-3.5, 2.25, 1.5]
  2: [500000.125, 4100000.5]
tags:
  0: [0.2, -0.1, 0.05]
"""
TABLE = [
    ["Survey of the hall"],
    ["Kind", "ID", "X (mm)", "Y (mm)", "Z (mm)"],
    ["Anchor", 10, -3500, 2250, 1500],
    ["Tag", 0, 200, -100, 50],
    ["Anchor", 2, 500000125, 4100000500, ""],
    ["frame_id", "hall"],
    ["Base height", 0.25],
    ["swap_roles", True],
]


def load(tmp_path, content, name="room.yaml"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_layout(path)


def assert_is_the_hall(layout):
    assert (layout.frame_id, layout.base_height, layout.swap_roles) == ("hall", 0.25, True)
    assert layout.anchors == {2: [500000.125, 4100000.5, 0], 10: [-3.5, 2.25, 1.5]}
    assert layout.tags == {0: [0.2, -0.1, 0.05]}


FORMS = {
    "plain": LAYOUT,
    "byte-order mark": LAYOUT.encode("utf-8-sig"),
    "utf-16": LAYOUT.encode("utf-16"),
    "utf-16 with no mark": LAYOUT.encode("utf-16-be"),
    "western code page": ("# Halle Süd …\n" + LAYOUT).encode("cp1252"),
    "chinese code page": ("# 实验室\n" + LAYOUT).encode("gbk"),
    "crlf": LAYOUT.replace("\n", "\r\n"),
    "tabs": LAYOUT.replace("  ", "\t"),
    "letter case": LAYOUT.replace("base_height", "Base Height").replace("true", "YES"),
    "title": "The east hall, surveyed in May\n\n" + LAYOUT,
    "code fence": f"```yaml\n{LAYOUT}```\n",
    "document markers": f"---\n{LAYOUT}---\n",
    "decimal commas": LAYOUT.replace(",", ";").replace(".", ","),
    "typography": LAYOUT.replace("-", "\u2212").replace(": ", "\uff1a").replace(", ", "\xa0,"),
    "no space after colons": LAYOUT.replace(": ", ":"),
    "leading zero": LAYOUT.replace("10:", "010:"),
    "hex id": LAYOUT.replace("10:", "0x0A:"),
    "exponent with no point": LAYOUT.replace("0.25", "25e-2"),
    "quotes": LAYOUT.replace("0.25", "'0.25'").replace("10:", '"10":'),
    "ros 1 frame": LAYOUT.replace("hall", "/hall"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_typing_it_gives_the_same_layout(tmp_path, form):
    assert_is_the_hall(load(tmp_path, FORMS[form]))


def test_a_survey_table_gives_the_same_layout(tmp_path):
    text = "\n".join(";".join(map(str, row)).replace(".", ",") for row in TABLE)
    assert_is_the_hall(load(tmp_path, text, "room.csv"))
    book = openpyxl.Workbook()
    for row in TABLE:
        book.active.append(row)
    book.save(tmp_path / "room.xlsx")
    assert_is_the_hall(load_layout(tmp_path / "room.xlsx"))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("anchor,1,5,5", "line 4: anchors: id 1 is also on line 2"),
        ("base_hieght,0.2", "line 4: unknown key 'base_hieght'; did you mean 'base_height'"),
        ("base_height,0,2", "line 4: 'base_height' has an x or a y"),
        ("anchor,2,5,", "line 4: anchors: 2: found 'nan'"),
        ("anchor,2,5,5,5", "line 4: 5 cells for 4 columns"),
    ],
)
def test_a_survey_table_is_checked_as_yaml_is(tmp_path, row, message):
    with pytest.raises(UwbPoseError, match=message):
        load(tmp_path, f"kind,id,x,y\nanchor,1,0,0\ntag,0,0,0\n{row}\n", "room.csv")


def test_heights_under_another_name_do_not_default_to_zero(tmp_path):
    with pytest.raises(UwbPoseError, match="the column 'height' holds numbers"):
        load(tmp_path, "kind,id,x,y,height\nanchor,1,0,0,2\ntag,0,0,0,0\n", "room.csv")


def test_defaults_apply_and_an_alias_is_followed(tmp_path):
    layout = load(tmp_path, "anchors: {1: [0,0,&z 2], 2: [1,0,*z]}\ntags: {0: [0, 0]}")
    assert (layout.frame_id, layout.base_height, layout.swap_roles) == ("map", 0, False)
    assert layout.anchors == {1: [0, 0, 2], 2: [1, 0, 2]}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "base_height",
            "base_hieght",
            "line 2: unknown key 'base_hieght'; did you mean 'base_height'",
        ),
        ("anchors", "anchor", "line 4: unknown key 'anchor'; did you mean 'anchors'"),
        ("frame_id", "colour", "line 1: unknown key 'colour'; the keys are anchors, tags"),
        ("frame_id:", "frame_id", "line 1: 'frame_id hall' has no colon"),
        ("frame_id: hall", "Swap_Roles: no", "line 3: swap_roles is also on line 1"),
        ("  2:", "  0x0a:", "line 6: anchors: id 10 is also on line 5; .* did you mean 11"),
        ("  2:", "  T2:", "line 6: anchors: 'T2' is not an id"),
        ("  2:", "  -2:", "line 6: anchors: '-2' is not an id"),
        ("  2:", "  2.5:", "line 6: anchors: '2.5' is not an id"),
        ("  0:", "0:", "line 8: unknown key '0'; check the indentation"),
        ("tags:\n  0: [0.2, -0.1, 0.05]\n", "", "the key 'tags' is missing"),
        ("\n  0: [0.2, -0.1, 0.05]", "", "line 7: tags: found nothing"),
        ("\n  0: [0.2, -0.1, 0.05]", " {}", "line 7: tags: there are none"),
        ("  0: [", "  - [", "line 7: tags: found a list"),
        ("[0.2, -0.1, 0.05]", "[0.2]", "line 8: tags: 0: the list's length is 1"),
        ("[0.2, -0.1, 0.05]", "[0,2, -0,1]", "line 8: tags: 0: .* decimals with a point"),
        ("[0.2, -0.1, 0.05]", "[0,2, 1]", "line 8: tags: 0: .* may be a decimal comma"),
        ("[0.2, -0.1, 0.05]", "0.2 0.1", "line 8: tags: 0: found '0.2 0.1'; give 2 or 3"),
        ("-3.5", "3.5m", "line 5: anchors: 10: found '3.5m'; give a plain number"),
        ("-3.5", ".nan", "line 5: anchors: 10: found '.nan'"),
        ("-3.5", "inf", "line 5: anchors: 10: found 'inf'"),
        ("-3.5", "1e200", "line 5: anchors: 10: .* lengths are in metres"),
        ("-3.5", "*x", "line 5: anchors: 10: .x refers to nothing"),
        ("1.5]", "1.5", "line 5 to 6: not valid YAML"),
        ("true", "maybe", "line 3: swap_roles: found 'maybe'; give true or false"),
        ("hall", "", "line 1: frame_id: found nothing"),
        ("hall", "east hall", "line 1: frame_id: not a frame's name"),
        ("tags:", "---\ntags:", "line 8: a second YAML document"),
        (LAYOUT, "# nothing yet", "holds no keys"),
    ],
)
def test_an_error_names_the_file_the_line_the_key_and_the_fix(tmp_path, old, new, message):
    with pytest.raises(UwbPoseError, match=rf"^\S+room\.yaml.*{message}") as caught:
        load(tmp_path, LAYOUT.replace(old, new))
    assert "\n" not in str(caught.value)


def devices(count):
    return "".join(f"  {index}: [{index}, 0]\n" for index in range(count))


def test_the_largest_layout_loads(tmp_path):
    layout = load(tmp_path, f"anchors:\n{devices(MAX_ANCHORS)}tags:\n{devices(3)}")
    assert layout.link_count == 3 * MAX_ANCHORS


ALIASES = "".join(f"  {n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(40))
PAST_LIMITS = {
    "10,000 anchors": f"anchors:\n{devices(MAX_ANCHORS + 1)}tags:\n{devices(1)}",
    "256 tags": f"anchors:\n{devices(3)}tags:\n{devices(257)}",
    "100,000 links": f"anchors:\n{devices(1000)}tags:\n{devices(101)}",
    "16 nested levels": "anchors: " + "[" * 100_000,
    "line 1: past the limit of 16": "anchors: " + "[" * 20 + "]" * 20,
    "8 MiB": ("#" * 1000 + "\n") * 9000,
    "1,048,576 characters": "#" * (2 << 20),
    "list's length is 9": f"anchors:\n  0: &a0 [0, 0]\n{ALIASES}tags:\n{devices(1)}",
}


@pytest.mark.parametrize("limit", PAST_LIMITS)
def test_a_file_past_a_limit_is_refused(tmp_path, limit):
    with pytest.raises(UwbPoseError, match=limit):
        load(tmp_path, PAST_LIMITS[limit])


def test_a_missing_or_binary_file_is_named(tmp_path):
    with pytest.raises(UwbPoseError, match=r"cannot read .*absent\.yaml"):
        load_layout(tmp_path / "absent.yaml")
    with pytest.raises(UwbPoseError, match="binary data"):
        load(tmp_path, bytes(range(256)))
