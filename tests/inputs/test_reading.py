import gzip
from datetime import UTC, date, datetime

import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tipoff import InputError
from tipoff.inputs import read_export

USERS = """\
user_id,created_at,country,age,zip
007,2024-01-02T03:04:05Z,NA,31.5,00501
7,2024-02-03T00:00:00Z,Côte d'Ivoire,,10001
NA,,,40,
"""
EXPECTED = pl.DataFrame(
    {
        "user_id": ["007", "7", "NA"],
        "created_at": [
            datetime(2024, 1, 2, 3, 4, 5, tzinfo=UTC),
            datetime(2024, 2, 3, tzinfo=UTC),
            None,
        ],
        "profile_country": ["NA", "Côte d'Ivoire", None],
        "profile_age": [31.5, None, 40],
        "profile_zip": ["00501", "10001", None],
    }
)


@pytest.fixture
def read(tmp_path):
    def read(content, name="users.csv", timezone="UTC"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        [table] = read_export(tmp_path, timezone, {}).values()
        return table

    return read


@pytest.mark.parametrize(
    "content",
    [
        USERS,
        USERS.encode("utf-8-sig"),
        USERS.encode("utf-16"),
        USERS.replace("\n", "\r\n"),
        USERS.replace("\n", "\r"),
        "\n" + USERS.replace("\n", "\n\n") + ",,,,\n",
        USERS.replace(",", "\t"),
        USERS.replace(",", ";").replace("31.5", "31,5"),
        USERS.replace(",", " , "),
        USERS.replace("user_id,created_at", "User ID,CreatedAt"),
        USERS.replace("Ivoire,,", "Ivoire,N/A,"),
        USERS + USERS.splitlines()[1],
    ],
)
def test_ordinary_files_read_like_the_clean_one(read, content):
    assert_frame_equal(read(content), EXPECTED)


def test_gzip_parquet_and_frames_read_alike(read, tmp_path_factory):
    assert_frame_equal(read(gzip.compress(USERS.encode()), "users.csv.gz"), EXPECTED)
    frame = EXPECTED.rename(lambda name: name.removeprefix("profile_"))
    folder = tmp_path_factory.mktemp("parquet [1]")
    frame.write_parquet(folder / "users.parquet")
    for source in (folder, {"users": frame}, {"users": frame.to_pandas()}):
        assert_frame_equal(read_export(source, "UTC", {})["users"], EXPECTED)


def test_ids_that_pandas_made_floats_are_whole_again():
    table = read_export({"contacts": pd.DataFrame({"source": [12.0], "target": [7]})}, "UTC", {})
    assert table["contacts"].rows() == [("12", "7")]


@pytest.mark.parametrize(
    ("written", "hour"),
    [
        ("2024-07-01T12:00:00Z", 12),
        ("2024-07-01 12:00:00.000 UTC", 12),
        ("2024-07-01T12:00:00+02:00", 10),
        ("2024-07-01 12:00:00 -0100", 13),
        ("2024-07-01 12:00:00+00", 12),
        ("2024-07-01 12:00", 9),
        ("2024-07-01T12:00:00", 9),
    ],
)
def test_a_time_without_a_zone_is_in_the_zone_of_the_setting(read, written, hour):
    table = read(f"user_id,created_at\na,{written}\n", timezone="Europe/Tallinn")
    assert table["created_at"].item() == datetime(2024, 7, 1, hour, tzinfo=UTC)


def test_a_date_is_its_midnight():
    frame = pl.DataFrame({"user_id": ["a"], "created_at": [date(2024, 7, 1)]})
    table = read_export({"users": frame}, "UTC", {})["users"]
    assert table["created_at"].item() == datetime(2024, 7, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("users", "", "the file is empty"),
        ("users", "id,age\n1,2\n", 'there is no column "user_id"'),
        ("users", "user_id,age,age\n1,2,3\n", 'names "age" twice'),
        ("users", "user_id,age\n1,2\n,3\n", 'line 3: column "user_id" is empty'),
        (
            "users",
            "user_id,age\n1,2\n3,4,5\n",
            "line 3: the header has 2 columns, and this row has 3",
        ),
        ("users", "user_id,age\n1,2\n3", "line 3: the header has 2 columns, and this row has 1"),
        ("users", 'user_id,age\n1,"2\n3,4\n', "line 2: broken quoting"),
        ("users", "user_id,age\n1,2\n1,3\n", 'line 3: user "1" is listed again'),
        ("users", "user_id,town\n1,Pärnu\n".encode("cp1252"), "line 2: the text is not UTF-8"),
        (
            "users",
            'user_id,bio,created_at\n1,"a\nb",\n\n2,,31/31/2025\n3,,01-02-03\n',
            r'line 5: cannot read "31/31/2025" in column "created_at" .*\(1 more like it\)',
        ),
        ("contacts", "source,target,action\na,b,block\n", '"block" .* is not add or delete'),
        ("activity", "user_id,time,activity,days\na,2024-01-01,chat,40\n", "from 0 to 31"),
        ("labels", "user_id,label\na,fraud\na,normal\n", 'line 3: user "a" is listed again'),
    ],
)
def test_a_bad_file_is_refused_with_its_place_and_cause(read, name, content, message):
    with pytest.raises(InputError, match=f"{name}.csv.*{message}"):
        read(content, f"{name}.csv")


def test_a_gzip_file_that_was_cut_short_is_refused(read):
    with pytest.raises(InputError, match="cannot read the file"):
        read(gzip.compress(USERS.encode())[:-9], "users.csv.gz")


def test_the_latest_of_a_users_labels_stands(read):
    table = read(
        "user_id,label,labeled_at\na,Normal,2024-02-01\na,fraud,2024-01-01\n", "labels.csv"
    )
    assert table["label"].to_list() == ["normal"]


def test_what_is_not_read_is_said(read, tmp_path, caplog):
    (tmp_path / "friends.csv").touch()
    read("source,target,when\na,b,2024-01-01\n", "contacts.csv")
    assert "Not read: friends.csv" in caplog.text
    assert "contacts.csv: left out when" in caplog.text
