"""Every form of a table gives the values of the clean file."""

import gzip
import io
import json
import zipfile
from datetime import UTC, date, datetime

import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from tipoff import InputError
from tipoff.inputs import read_export, table_files
from tipoff.inputs.formats import delimited, json_files
from tipoff.settings.reading import ReadingSettings

USERS = """\
user_id,created_at,country,town,age,zip
007,2024-01-02T03:04:05Z,NA,Pärnu,31.5,00501
7,2024-02-03T00:00:00Z,CI,Côte d'Ivoire,,10001
NA,,,,40,
"""
HEADER, *ROWS = USERS.splitlines(keepends=True)
EXPECTED = pl.DataFrame(
    {
        "user_id": ["007", "7", "NA"],
        "created_at": [
            datetime(2024, 1, 2, 3, 4, 5, tzinfo=UTC),
            datetime(2024, 2, 3, tzinfo=UTC),
            None,
        ],
        "profile_country": ["NA", "CI", None],
        "profile_town": ["Pärnu", "Côte d'Ivoire", None],
        "profile_age": [31.5, None, 40],
        "profile_zip": ["00501", "10001", None],
    }
)
FRAME = EXPECTED.rename(lambda name: name.removeprefix("profile_"))
RECORDS = [json.loads(line) for line in FRAME.write_ndjson().splitlines()]


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def workbook(**tabs):
    content = io.BytesIO()
    options = {"remove_timezone": True, "default_date_format": "yyyy-mm-dd hh:mm"}
    with xlsxwriter.Workbook(content, options | {"in_memory": True}) as book:
        for name, rows in tabs.items():
            tab = book.add_worksheet(name)
            for number, row in enumerate(rows):
                tab.write_row(number, 0, row)
    return content.getvalue()


def numbered(title):
    return f"{title},{HEADER}" + "".join(f"{n},{row}" for n, row in enumerate(ROWS))


def boxed(rows):
    return "".join(f"| {row.replace(',', ' | ')} |\n" for row in rows.splitlines())


BORDER = "+---" * 6 + "+\n"
TEXTS = {
    "clean": USERS,
    **{code: USERS.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": USERS.encode("cp1252"),
    "crlf": USERS.replace("\n", "\r\n"),
    "cr": USERS.replace("\n", "\r"),
    "cr cr lf": USERS.replace("\n", "\r\r\n"),
    "no last line end": USERS.rstrip(),
    "empty rows": "\n" + USERS.replace("\n", "\n\n") + ",,,,,\n",
    "tabs": USERS.replace(",", "\t"),
    "bars": USERS.replace(",", "|"),
    "decimal commas": USERS.replace(",", ";").replace("31.5", "31,5"),
    "declared separator": "sep=;\n" + USERS.replace(",", ";"),
    "padding": USERS.replace(",", " , "),
    "padded quotes": USERS.replace(",Pärnu,", ', "Pärnu" ,'),
    "all quoted": "".join('"' + row.replace(",", '","') + '"\n' for row in USERS.splitlines()),
    "separator ends rows": HEADER + "".join(ROWS).replace("\n", ",\n"),
    "separator ends header": HEADER.replace("\n", ",\n") + "".join(ROWS),
    "title": 'User export, "final"\nAccount,Acme\n\n' + USERS,
    "comments": "# made today\n" + USERS + "# the end\n",
    "wrapped title": USERS.replace("created_at", '"created\nat"'),
    "header case": USERS.replace("user_id,created_at", "User ID,CreatedAt"),
    "synonyms": USERS.replace("user_id,created_at", "id,Signup Date"),
    "index": numbered(""),
    "pandas index": numbered("Unnamed: 0"),
    "row numbers": numbered("#"),
    "gaps": USERS.replace("Ivoire,,", "Ivoire,N/A,").replace("NA,,,,40,", r"NA,NaT,NULL,NA,40,\N"),
    "decomposed accents": USERS.replace("ä", "a\u0308"),
    "guarded id": USERS.replace("007", '"=""007"""'),
    "repeated row": USERS + ROWS[0],
    "joined files": HEADER + ROWS[0] + HEADER + ROWS[1] + ROWS[2],
    "total": USERS + "Total,,,,71.5,\n",
    "totals and remarks": USERS + "\nGrand total:,,,,71.5,\n\nMade by Ann in March,,,,,\n",
    "row count": USERS + "(3 rows)\n",
    "psql": f" {HEADER}{'---+' * 5}---\n {' '.join(ROWS)}(3 rows)\n\n".replace(",", " | "),
    "mysql": BORDER.join(["", boxed(HEADER), boxed("".join(ROWS)), "3 rows in set (0.00 sec)\n"]),
    "markdown": boxed(f"{HEADER}{'---,' * 5}---\n{''.join(ROWS)}"),
    "snowflake": USERS.replace("NA,,,,40,", r"NA,\\N,\\N,\\N,40,\\N"),
    "neo4j-admin": USERS.replace("user_id,created_at", "id:ID(User),createdAt:datetime").replace(
        "age", "age:float"
    ),
    "apostrophes": HEADER + "'" + "'".join(ROWS).replace(",P", ",'P").replace(",Cô", ",'Cô"),
    "a column twice": "".join(f"{row.split(',')[0]},{row}" for row in (HEADER, *ROWS)),
}


@pytest.mark.parametrize("form", TEXTS)
def test_an_ordinary_file_reads_like_the_clean_one(read, form):
    assert_frame_equal(read(TEXTS[form]), EXPECTED)


def extended(record):
    """As MongoDB's extended JSON."""
    wrappers = {"user_id": "$oid", "created_at": "$date", "age": "$numberDouble"}
    wrapped = {k: {wrappers[k]: str(v)} if v and k in wrappers else v for k, v in record.items()}
    return {"_id": wrapped.pop("user_id"), **wrapped}


SHEET = [FRAME.columns, *FRAME.rows()]
FILES = {
    "gzip": {"users.csv.gz": gzip.compress(USERS.encode("utf-16"))},
    "zip": {"users.zip": zipped({"x/dump.csv": USERS, "README.txt": "a", "__MACOSX/._a.csv": "b"})},
    "zip of parts": {"users.zip": zipped({"users-1.csv": HEADER + ROWS[0], "users-2.csv": USERS})},
    "tsv": {"Users .TSV": USERS.replace(",", "\t")},
    "parquet": {"users.parquet": FRAME.write_parquet},
    "json lines": {"users.jsonl": FRAME.write_ndjson()},
    "sparse json lines": {
        "users.ndjson.gz": gzip.compress(
            "\n\n".join(json.dumps({k: v for k, v in r.items() if v}) for r in RECORDS).encode()
        )
    },
    "lines as .json": {"users.json.gz": gzip.compress(FRAME.write_ndjson().encode())},
    "json array": {"users.json": json.dumps(RECORDS, indent=2)},
    "wrapped array": {"users.json": json.dumps({"id": "job", "users": RECORDS, "roles": [{}]})},
    "deep array": {"users.json": json.dumps({"total": 3, "data": {"items": RECORDS}}, indent=1)},
    "pages": {"users.json": "\n".join(json.dumps({"data": p}) for p in (RECORDS[:2], RECORDS[2:]))},
    "pretty objects": {"users.json": "\n".join(json.dumps(r, indent=1) for r in RECORDS)},
    "json by id": {
        "users.json": json.dumps({r["user_id"]: dict(list(r.items())[1:]) for r in RECORDS})
    },
    "pandas json": {"users.json": FRAME.to_pandas().to_json(date_format="iso")},
    "mongodb": {"users.json": json.dumps(list(map(extended, RECORDS)))},
    "beside its schema": {"users.tsv": USERS.replace(",", "\t"), "users.json": "{}"},
    "empty parts": {
        "users/part-0.csv": "",
        "users/part-1.csv": USERS,
        "users/2.csv.gz": gzip.compress(b""),
    },
    "xlsx": {"users.xlsx": workbook(Sheet1=SHEET)},
    "dressed xlsx": {
        "users.xlsx": workbook(Notes=[["hi"]], Data=[[], ["Our users"], *SHEET, ["Total", "", 2]])
    },
    "several files": {
        "users-2.csv": HEADER + ROWS[0],
        "users-10.jsonl": FRAME[1].rename({"user_id": "id", "age": "AGE"}).write_ndjson(),
        "users_part_11.parquet": FRAME[2].write_parquet,
    },
    "partitions": {
        "users/_SUCCESS": "",
        "users/zip=00501/part-0.snappy.parquet": FRAME[0].drop("zip").write_parquet,
        "users/zip=10001/part-0.parquet": FRAME[1].drop("zip").write_parquet,
        "users/zip=__HIVE_DEFAULT_PARTITION__/0.parquet": FRAME[2].drop("zip").write_parquet,
    },
    "beside its original, a copy and an old one": {
        "users.csv": USERS,
        **dict.fromkeys(["users.xlsx", "users (1).csv", "users_old.csv"], "user_id\nx\n"),
    },
}


@pytest.mark.parametrize("form", FILES)
def test_every_format_reads_like_the_clean_file(read, form):
    assert_frame_equal(read(FILES[form]), EXPECTED)


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.lazy(),
        FRAME.to_pandas(),
        FRAME.to_pandas().set_index("user_id"),
        FRAME.to_pandas().assign(user_id=["007", 7, "NA"]),
    ],
)
def test_frames_read_like_the_clean_file(frame):
    assert_frame_equal(read_export({"users": frame}, ReadingSettings()).tables["users"], EXPECTED)


def test_ids_that_pandas_made_floats_are_whole_again_and_a_date_is_its_midnight():
    frame = pd.DataFrame({"source": [12.0], "target": [7], "time": [date(2024, 7, 1)]})
    table = read_export({"contacts": frame}, ReadingSettings()).tables["contacts"]
    assert table.rows() == [("12", "7", datetime(2024, 7, 1, tzinfo=UTC))]


@pytest.mark.parametrize("form", ["clean", "crlf", "empty rows", "all quoted", "title", "total"])
def test_a_regular_file_is_never_read_line_by_line(read, monkeypatch, form):
    monkeypatch.delattr(delimited, "_line_by_line")
    monkeypatch.delattr(json_files, "_one_by_one")
    assert_frame_equal(read(TEXTS[form]), EXPECTED)
    assert_frame_equal(read(FILES["json lines"]), EXPECTED)


def test_a_workbooks_numbers_keep_their_digits(read):
    rows = [["user_id", "score", "ok"], [12, 0.1234567890123, True], ["123456789012345678", "n/a"]]
    assert read(workbook(a=rows), "users.xlsx").rows() == [
        ("12", 0.1234567890123, "true"),
        ("123456789012345678", None, None),
    ]


@pytest.mark.parametrize(
    ("tabs", "message"),
    [
        ({"a": [[], ["user_id"], [1], [123456789012345678]]}, "row 4: the id .* has lost digits"),
        ({"a": SHEET, "b": SHEET}, 'the sheets "a" and "b" could each be the table'),
    ],
)
def test_an_ambiguous_workbook_is_refused(read, tabs, message):
    with pytest.raises(InputError, match=message):
        read(workbook(**tabs), "users.xlsx")


@pytest.mark.parametrize(
    "files",
    [
        {"export.xlsx": workbook(Notes=[["hi"]], Users=SHEET, Labels=[["id", "label"], ["7", 1]])},
        {
            "export.zip": zipped(
                {"a/users.csv": USERS, "a/labels/0.csv": "id,label\n7,1", "a/labels/1.csv": ""}
            )
        },
        {"users.csv": USERS, "labels.json": '["7"]', "backup.zip": zipped({"contacts.csv": "x"})},
    ],
)
def test_several_tables_come_from_one_workbook_or_archive(folder, files):
    tables = read_export(folder(files), ReadingSettings()).tables
    assert tables.keys() == {"users", "labels"}
    assert_frame_equal(tables["users"], EXPECTED)
    assert tables["labels"].rows() == [("7", "fraud")]


@pytest.mark.parametrize(
    ("separator", "written", "expected"),
    [
        (",", [r'"6\" tall"', "Pat", r'"5\" heels"'], ['6" tall', "Pat", '5" heels']),
        (",", [r'"Al \"Ace\", Jr"', r'"C:\\"', r"\N"], ['Al "Ace", Jr', "C:\\", None]),
        (",", [r'"C:\dir\"', r'"{""a"": ""\""x\""""}"'], ["C:\\dir\\", r'{"a": "\"x\""}']),
        (",", ['6" tall', "Pat", '5" heels'], ['6" tall', "Pat", '5" heels']),
        (",", ['"6" tall"', '"Doe, "Al" Jr"'], ['6" tall', 'Doe, "Al" Jr']),
        (",", ['"Main St,\nSpringfield, IL"', "Pat"], ["Main St,\nSpringfield, IL", "Pat"]),
        (
            "\t",
            ['"Go" is my motto', '"open', "Pat", 'shut"'],
            ['"Go" is my motto', '"open', "Pat", 'shut"'],
        ),
    ],
)
def test_no_quote_swallows_a_row_or_garbles_a_value(read, separator, written, expected):
    rows = [("user_id", "bio", "country"), *((f"u{n}", bio, "US") for n, bio in enumerate(written))]
    table = read("".join(separator.join(row) + "\n" for row in rows))
    assert table["profile_bio"].to_list() == expected


def test_a_quote_that_closes_some_rows_later_is_refused(read):
    content = 'user_id,bio,country\nu1,"open,US\nu2,Pat,US\nu3,shut",US\n'
    with pytest.raises(InputError, match=r'(?s)line 2: broken quoting.*quoting = "none"'):
        read(content)
    assert read(content, quoting="none")["profile_bio"].to_list() == ['"open', "Pat", 'shut"']


def test_repeated_and_nearly_equal_titles_are_columns_of_their_own(store, folder):
    export = folder({"users.csv": "user_id,logins7,logins_7,age,age\na,1,2,3,4\n"})
    assert [store.load(export).new_rows["users"] for _ in range(2)] == [1, 0]
    assert store.logs.read("users")[:, 3:].to_dicts() == [
        {"profile_logins7": 1, "profile_logins_7": 2, "profile_age": 3, "profile_age (2)": 4}
    ]


@pytest.mark.parametrize("header", ["", "Person.id|Person.id\n", "from|to\n"])
def test_columns_given_by_number_may_have_a_header(read, header):
    numbers = {"contacts": {"source": 1, "target": 2}}
    assert read(f"{header}9|8\n8|7\n", "contacts.csv", columns=numbers).rows() == [
        ("9", "8"),
        ("8", "7"),
    ]


def test_nested_json_is_flattened_and_long_ids_stay_exact(read):
    line = '{"user_id": 123456789012345678901, "home": {"country": "EE"}}'
    assert read(line, "users.jsonl").to_dicts() == [
        {"user_id": "123456789012345678901", "profile_home.country": "EE"}
    ]


@pytest.mark.parametrize(
    ("code", "towns"),
    [
        ("cp1252", "São Paulo,Málaga,Zürich,Besançon,Tromsø,€5"),
        ("cp1252", "£5,£12.50,20°"),
        ("cp1250", "Łódź,Kraków,Gdańsk,Wrocław"),
        ("cp1250", "Plzeň,Jiří Novák,Tomáš Dvořák"),
        ("cp1254", "İzmir,Ayşe Yılmaz,Diyarbakır"),  # noqa: RUF001
        ("cp1251", "Омск,Уфа"),
        ("cp1251", "Москва,Санкт-Петербург,Новосибирск,Екатеринбург,Казань,Нижний Новгород"),
        ("cp1253", "Αθήνα,Θεσσαλονίκη,Πάτρα,Ηράκλειο,Λάρισα,Βόλος,Ιωάννινα"),
    ],
)
def test_a_windows_code_page_is_detected_and_named(read, caplog, code, towns):
    lines = "".join(f"{n},{town}\n" for n, town in enumerate(towns.split(",")))
    assert read(f"user_id,town\n{lines}".encode(code))["profile_town"].to_list() == towns.split(",")
    assert f"read as {code}" in caplog.text and "if that is wrong, set encoding" in caplog.text


def test_text_that_two_code_pages_fit_is_shown_in_both(read):
    content = "user_id,town\n1,Gdańsk\n".encode("cp1250")
    with pytest.raises(
        InputError, match=r'(?s)"Gdańsk" \(cp1250\) or "Gdañsk".*encoding = "cp1250"'
    ):
        read(content)


@pytest.mark.parametrize(
    ("code", "town"), [("cp1250", "Łódź"), ("gbk", "北京"), ("cp1251", "Омск")]
)
def test_any_code_page_can_be_named_in_a_setting(read, code, town):
    content = f"user_id,town\n1,{town}\n".encode(code)
    assert read(content, encoding=code)["profile_town"].item() == town


def test_an_accent_far_into_a_file_is_still_decoded(read):
    content = "user_id,town\n" + "".join(f"{n},Oslo\n" for n in range(500)) + "x,Tromsø\n"
    assert read(content.encode("cp1252"))["profile_town"][-1] == "Tromsø"


@pytest.mark.parametrize(
    "content",
    [
        "# Directed graph\n# FromNodeId\tToNodeId\n1\t2\n2\t3\n",
        "% sym unweighted\n1 2\n# and then\n2 3\n",
        "  1   2\n  2   3\n",
        "1,2\n2,3\n",
        "1 2 0.5\n2 3 1\n",
        "# source target\n1 2\n2 3\n",
        "to from\n2 1\n3 2\n",
        "Dst;Src\n2;1\n3;2\n",
        "node_1,node_2\n1,2\n2,3\n",
    ],
)
def test_a_public_edge_list_loads_as_contacts(read, content):
    assert read(content, "edges.txt").rows() == [("1", "2"), ("2", "3")]


def test_an_edge_lists_time_is_told_from_its_weight(read):
    table = read("ann,bob,5,1704067200\nbob,cat,-1,1704153600\n", "contacts.csv")
    assert table.rows() == [
        ("ann", "bob", datetime(2024, 1, 1, tzinfo=UTC)),
        ("bob", "cat", datetime(2024, 1, 2, tzinfo=UTC)),
    ]


def test_undirected_contacts_go_both_ways_once(read):
    table = read("source,target\na,b\nb,a\nb,c\n", "contacts.csv", undirected_contacts=True)
    assert sorted(table.rows()) == [("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")]


def test_total_is_an_id_wherever_it_could_be_one(read):
    assert len(read("user_id,town\ntotal,\nann,Oslo\nsum,Rome\n")) == 3
    assert len(read("source,target\ntotal,1\nann,2\ntotal,3\n", "contacts.csv")) == 3


def test_what_is_not_read_is_said(read, caplog):
    read({"contacts.csv": "source,target,when\na,b,2024-01-01\n", "friends.csv": ""})
    assert "Not read: friends.csv" in caplog.text
    assert "contacts.csv: left out when" in caplog.text


def test_files_that_overlap_are_pointed_out_and_a_copy_is_refused(read, caplog):
    rows = [f"{n},x\n" for n in range(20)]
    first = {"contacts-1.csv": "source,target\n" + "".join(rows)}
    assert len(read(first | {"contacts-2.csv": "source,target\n19,x\n20,x\n"})) == 21
    assert "1 row also in an earlier file" in caplog.text
    assert len(read(first | {"contacts-2.csv": first["contacts-1.csv"]})) == 20


def test_table_files_lists_what_would_be_read(folder, tmp_path):
    root = folder(dict.fromkeys(["Session Labels.csv", "contacts-2026-01.tsv", "notes.csv"], ""))
    assert [file.name for file in table_files(root)] == [
        "contacts-2026-01.tsv",
        "Session Labels.csv",
    ]
    assert table_files(tmp_path / "nowhere") == []
