import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mgadsgd_jax.base.errors import InputError

HEADER = "size,weight,kind\n"
BODY = "1.5,-2,1\n0.25,1200,0\n3,4.75,1\n"
CLEAN = HEADER + BODY
FEATURES = [[1.5, -2], [0.25, 1200], [3, 4.75]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FINITE = st.floats(allow_nan=False, allow_infinity=False)

SAVED = {
    "clean": CLEAN,
    "no header": BODY,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "aligned": "  " + CLEAN.replace(",", " \t  "),
    "comma and space": CLEAN.replace(",", ", "),
    "decimal commas": GERMAN,
    "decimal commas, no header": GERMAN.split("\n", 1)[1],
    "decimal commas and spaces": GERMAN.split("\n", 1)[1].replace(";", " "),
    "grouped": GERMAN.replace("1200", "1.200,0"),
    "grouped by spaces": GERMAN.replace("1200", "1\u202f200"),
    "quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "true minus": CLEAN.replace("-", "−"),
    "code page": CLEAN.replace("size", "größe").encode("cp1252"),
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "title": "Survey of 2024\n\n" + CLEAN,
    "title with a comma": "Survey, second wave\n" + CLEAN,
    "padded title": "Survey,,\nYear,2024,\n,,\n" + CLEAN,
    "title, no header": "Survey\n" + BODY,
    "title over spaces": "The whole of the survey\n" + BODY.replace(",", " "),
    "sep line": "sep=;\n" + GERMAN,
    "units": HEADER + "m,kg,\n" + BODY,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing delimiter": HEADER + BODY.replace("\n", ",\n"),
    "comments": '# a 5" disk\n' + CLEAN + "# the end, at, last\n",
    "comments among spaces": (CLEAN + "# the end\n").replace(",", " "),
    "row names": ",size,weight,kind\n0,1.5,-2,1\n1,0.25,1200,0\n2,3,4.75,1\n",
    "broken name": '"size\nin m",weight,kind\n' + BODY,
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_each_way_of_saving_gives_the_same_data(read, content):
    data = read(content)
    assert data.features.tolist() == FEATURES
    assert data.labels.tolist() == [1, 0, 1]


@pytest.mark.parametrize(
    "title", ["Survey, second wave", "Run 3, 12,5 V", "Data, 2024\nLab 3, Rome"]
)
@pytest.mark.parametrize("delimiter", ";\t ")
def test_decimal_commas_below_a_title_with_a_comma(read, title, delimiter):
    data = read(title + "\na;y\n1,5;2,5\n0,25;3,5\n4,5;0,5\n".replace(";", delimiter))
    assert data.features.tolist() == [[1.5], [0.25], [4.5]]
    assert data.labels.tolist() == [2.5, 3.5, 0.5]


@given(
    st.lists(
        st.tuples(FINITE, FINITE, st.sampled_from(["no", 'a "b"', "x, y; z", "=é$", "1\n2"])),
        min_size=1,
    ),
    st.sampled_from(",;\t "),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_round_trip(read, rows, delimiter, decimal, encoding):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    writer.writerow(["a", "b", "y"])
    writer.writerows([*(repr(x).replace(".", decimal) for x in row[:2]), row[2]] for row in rows)
    data = read(text.getvalue().encode(encoding), decimal=decimal)
    assert data.features.tolist() == [list(row[:2]) for row in rows]
    assert data.labels.tolist() == [row[2] for row in rows]


@pytest.mark.parametrize("label", ["size", "SIZE", "1", 1, -3])
@pytest.mark.parametrize("text", [CLEAN, "# " + CLEAN, "# " + CLEAN.replace(",", " ")])
def test_the_label_is_chosen_by_name_or_position(read, text, label):
    data = read(text, label=label)
    assert data.labels.tolist() == [1.5, 0.25, 3]
    assert data.features.tolist() == [[-2, 1], [1200, 0], [4.75, 1]]
    assert "label column 1 ('size')" in data.description


def test_text_columns_take_the_roles_they_are_given(read):
    text = (
        "when,colour,doors,new,y,site\n"
        "2024-01-01 12:30,#f00,2,TRUE,+,10\n"
        "2024-01-02 12:30,#00f,5more,false,-,9\n"
        "2024-01-03 12:30,#f00,2,False,+,10\n"
    )
    data = read(text, owner="site", ignore="when", categorical="doors", one_hot=True)
    assert data.features.tolist() == [[0, 1, 1, 0, 1], [1, 0, 0, 1, 0], [0, 1, 1, 0, 0]]
    assert data.labels.tolist() == ["+", "-", "+"]
    assert data.owners.tolist() == [10, 9, 10]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1,,0", r"column 2 \('weight'\): missing value"),
        ("#N/A,1,0", "column 1 .*: missing value"),
        ("1,2,NaN", "column 3 .*: missing value"),
        ("1,heavy,0", "column 2 .*: 'heavy' is not a finite number"),
        ("1,1_0,0", "column 2 .*: '1_0' is not a finite number"),
        ("1,2,inf", "column 3 .*: 'inf' is not a finite number"),
        ('"0,5",2,0', "column 1 .*: '0,5' does not fit the table's decimal mark"),
        ("1,2", "column 3: the row has 2 columns"),
        ("1,2,3,4", "column 4: the row has 4 columns"),
    ],
)
@pytest.mark.parametrize("first", [True, False])
def test_a_bad_row_is_located_or_dropped(read, line, cause, first):
    text = f"{HEADER}\n{line}\n{BODY}" if first else f"{CLEAN}\n{line}\n"
    with pytest.raises(InputError, match=f"line {3 if first else 6}, {cause}.*--drop-bad-rows"):
        read(text)
    data = read(text, drop_bad_rows=True)
    assert data.features.tolist() == FEATURES
    assert "dropped 1 bad row" in data.description


@pytest.mark.parametrize(
    ("text", "options", "first_row"),
    [
        ("id,2019,y\n" + BODY, {"header": True}, [1.5, -2]),
        ("0,1,2\n" + BODY, {"header": "yes"}, [1.5, -2]),
        ("0,1,2\n" + BODY, {"header": "no"}, [0, 1]),
        ("400,410,class\n" + "1,2,a\n3,4,b\n" * 3, {"header": "yes"}, [1, 2]),
        ("a;y\n1,234;0\n12;1\n", {"decimal": "comma"}, [1.234]),
        ("a;y\n1,234;0\n12;1\n", {"decimal": "point"}, [1234]),
        ("a;y\n1.234;0\n12;1\n", {"decimal": "comma"}, [1234]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, options, first_row):
    with pytest.raises(InputError, match=f"ambiguous.*--{next(iter(options))}"):
        read(text)
    assert read(text, **options).features[0].tolist() == first_row


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (HEADER, {}, "no rows of data"),
        ("1\n2\n3\n", {}, "1 usable column"),
        ("1,2\n" + BODY, {}, "line 1, column 3"),
        ("x,2,1\n" + BODY, {}, "line 1, column 1: 'x'"),
        ("x,y\nabc,cat\n1,dog\n2,cow\n", {}, "line 2, column 1"),
        ("a,b\n" + BODY, {}, "header has 2 names.*--skip-rows 1"),
        (CLEAN + '1,2,"0\n1,2,0\n', {}, "line 5: a quotation mark is never closed"),
        ("a,b,y\nred,1,0\nblue,2,1\n", {}, "column 1 .*--one-hot"),
        ("a,y\n$1,0\n$2,1\n$3,1\n", {"one_hot": True}, "numbers with units"),
        ("a,y\n1,no\n2,0\n3,yes\n", {}, "line 3, column 2 .* among words.*--categorical 2"),
        ("a,y\n1,false\n2,true\n3,F\n", {}, "'F' and 'false' could be one value"),
        (CLEAN, {"label": "knd"}, "no column 'knd'.* 'kind'"),
        (CLEAN, {"label": 0}, "position from 1 to 3"),
        ("a,a,y\n" + BODY, {"label": "a"}, "2 columns named 'a'"),
        (CLEAN, {"label": "kind", "owner": "kind"}, "cannot also be"),
        (CLEAN, {"index_base": 0}, "does not apply"),
        pytest.param("1," * 1_000_001, {}, "limit", id="too wide"),
    ],
)
def test_what_cannot_be_read_as_meant_is_refused(read, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **options)


def test_skip_rows_passes_over_a_title_that_looks_like_data(read):
    assert read("3,2,0\n" + CLEAN, skip_rows=1).features.tolist() == FEATURES


@pytest.mark.parametrize(
    "text",
    [
        '"a" "y"\n"1" 0.5 0\n"2" 1.5 1\n',
        '"a" "y"\n"7" 0.5 0\n"3" 1.5 1\n',
        "a\ty\n1\t0.5\t0\n2\t1.5\t1\n",
        "a y\nann 0.5 0\nbob 1.5 1\n",
    ],
)
def test_the_row_names_that_r_writes_are_left_out(read, text):
    data = read(text, label="y")
    assert (data.features.tolist(), data.labels.tolist()) == ([[0.5], [1.5]], [0, 1])


@pytest.mark.parametrize("first", ["0,1,2,3", "2019,2020,2021,2022"])
def test_a_header_that_counts_is_not_taken_for_data(read, first):
    with pytest.raises(InputError, match="--header"):
        read(f"{first}\n1.5,2,3,0\n4,0.5,6,1\n")


@pytest.mark.parametrize("twin", ["Yes", "yes.", "'yes'", "ｙes", "Y", "b'yes'"])
@pytest.mark.parametrize("options", [{}, {"label": "x", "one_hot": True}, {"categorical": "y"}])
def test_a_word_spelt_two_ways_is_asked_about(read, twin, options):
    text = f"x,y\n1,yes\n2,no\n3,{twin}\n4,no\n"
    with pytest.raises(InputError, match=f"line 4, column 2.*{twin}.* and 'yes'.*--keep-spellings"):
        read(text, **options)
    data = read(text, keep_spellings=True, **options)
    assert (data.features.shape[1] if "label" in options else len(set(data.labels))) == 3


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("site,x,y\na,1,2.5\nb,2,3.5\na,3,1.5\nTotal,6,7.5\n", {"ignore": "site"}),
        ("site,x,y\nAll,6,7.5\na,1,2.5\nb,2,3.5\na,3,1.5\n", {"owner": "site"}),
        (
            "site,x,y\na,1,2.5\nb,2,3.5\nA total,3,6\nc,3,1.5\nTotal,6,7.5\n",
            {"ignore": "site"},
        ),
        ("site,x,y\na,1,2.5\nb,2,3.5\na,3,1.5\nTotal,9,12\n", {"ignore": "site"}),
        (",x,y\n0,1,2.5\n1,2,3.5\n2,3,1.5\nmean,2,2.5\n", {}),
        ("x,y\n1,2.5\n2,3.5\n3,1.5\n6,7.5\n", {}),
        ("x,y\n1,2.5\n2,3.5\n3,1.5\n,7.5\n", {"fill_missing": True}),
        ("site,x,y\na,1,2.5\nb,2,3.5\na,3,1.5\nAll sites,6,2.5\n", {"ignore": "site"}),
    ],
)
def test_a_row_of_totals_is_not_data(read, text, options):
    with pytest.raises(InputError, match=r"line \d, .*totals.*--drop-bad-rows"):
        read(text, **options)
    assert read(text, drop_bad_rows=True, **options).labels.tolist() == [2.5, 3.5, 1.5]


@pytest.mark.parametrize("firms", ["total part part total", "BP Eni Shell Total", "ALL a b c"])
def test_a_category_may_be_called_total(read, firms):
    text = "firm,x,y\n{},0,0\n{},2,3.5\n{},3,1.5\n{},1,1\n".format(*firms.split())
    assert read(text, ignore="firm").labels.tolist() == [0, 3.5, 1.5, 1]


def test_missing_features_can_be_filled_but_labels_cannot(read):
    text = "a,b,y\n1,?,0\n?,red,1\n5,?,1\n?,blue,0\n3,red,1\n"
    with pytest.raises(InputError, match=r"4 of 5 rows.*--fill-missing") as refusal:
        read(text, one_hot=True)
    assert "drop" not in str(refusal.value)
    data = read(text, one_hot=True, fill_missing=True)
    assert data.features.tolist() == [[1, 0, 1], [3, 0, 1], [5, 0, 1], [3, 1, 0], [3, 0, 1]]
    assert "filled 4 missing cells" in data.description
    with pytest.raises(InputError, match=r"line 7, column 3.*missing"):
        read(text + "1,red,?\n", one_hot=True, fill_missing=True)


@pytest.mark.parametrize("drop", [False, True])
def test_when_most_rows_are_bad_the_format_is_blamed(read, drop):
    with pytest.raises(InputError, match=r"3 of 5 rows.*format is probably wrong") as refusal:
        read("a,y\n1,0\n2,1\n1,2,3\n1,2,3,4\n1,2,3,4,5\n", drop_bad_rows=drop)
    assert "drop" not in str(refusal.value)
