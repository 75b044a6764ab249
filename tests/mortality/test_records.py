import numpy as np
import pandas as pd
import pytest

from fastdemog._errors import FastdemogWarning, InputError
from fastdemog._mortality.records import read_records
from fastdemog._readers.tables import read_table

CENSUS = "ID,Birth.Date,Min.Birth.Date,Max.Birth.Date,Entry.Date,Depart.Date,Depart.Type\n"
LIFE = "a,2000-01-01,2000-01-01,2000-01-01,2001-01-01,2004-01-01,D\n"
SHORT_CENSUS = "ID,Birth.Date,Entry.Date,Depart.Date,Depart.Type\n"
RECAPTURES = "ID,birth,death,X2001,X2002,X2003,X2004\na,2001,2004,0,1,1,0\n"
AGES = "id,enter,exit,event,sex,mass\na,0,2,1,f,3.5\nb,1,4,1,m,4.5\n"


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "r.csv").write_text(text)
        return read_records(read_table(tmp_path / "r.csv"), **options)

    return read


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CENSUS + LIFE + "b,2000-01-01,,,2000-01-01,1999-01-01,D", {}, "line 3: death comes before birth"),
        (CENSUS + LIFE + "b,2000-01-01,,,1999-01-01,2003-01-01,C", {}, "line 3: it is observed before birth"),
        (CENSUS + LIFE + "b,2000-01-01,,,2004-01-01,2003-01-01,D", {}, "line 3: it enters the study after death"),
        (CENSUS + LIFE + "b,2000-01-01,2000-02-01,2000-03-01,2001-01-01,2003-01-01,D", {}, "line 3: .* outside"),
        (CENSUS + LIFE + "b,,,,2001-01-01,2003-01-01,D", {}, "line 3: the birth date is missing"),
        (CENSUS + LIFE + "b,2000-02-30,,,2001-01-01,2003-01-01,D", {}, "line 3: a cell is not a date.*2000-02-30"),
        (CENSUS + LIFE + "b,13/01/99,,,2001-01-01,2003-01-01,D", {}, "line 3: a cell is not a date"),
        (CENSUS + LIFE + "b,2000-01-01,,,2001-01-01,2003-01-01,X", {}, "line 3: it is not clear whether it died"),
        (CENSUS + LIFE + LIFE, {}, "lines 2, 3: an id is repeated"),
        (CENSUS + LIFE.replace(",D", ",C"), {}, "line 2: there are no deaths at all"),
        (
            CENSUS + LIFE + "b,01/01/2000,,,02/03/2001,2003-01-01,D",
            {},
            "line 3: .*day-first or month-first.*02/03/2001",
        ),
        (SHORT_CENSUS + "a,13/01/2000,13/01/2000,1/1/2003,D\nb,1/13/2000,1/13/2000,1/1/2003,D", {}, "line 3: .*line 2"),
        (SHORT_CENSUS + "a,13/01/2000,13/01/2000,1/1/2003,D", {"date_order": "month-first"}, "line 2: .*not month-f"),
        (RECAPTURES + "b,2003,2002,0,0,0,0", {}, "line 3: death comes before birth"),
        (RECAPTURES + "b,2003,0,0,1,0,1", {}, "line 3: a sighting comes before birth"),
        (RECAPTURES + "b,0,2002,1,0,1,0", {}, "line 3: a sighting comes after death"),
        (RECAPTURES + "a,0,0,1,0,1,0", {}, "lines 2, 3: an id is repeated"),
        (RECAPTURES + "b,0,0,1,,2,0", {}, "line 3: a sighting is neither 0 nor 1"),
        (RECAPTURES + "b,99,0,1,0,1,0", {}, "line 3: a year is more than 1,000 years from the study"),
        (RECAPTURES + "b,2000.5,0,1,0,1,0", {}, "line 3: a year is not a whole number"),
        (RECAPTURES.replace("X2004", "X2005"), {}, "not consecutive"),
        (RECAPTURES, {"minimum_age": 0.5}, "not a whole number"),
        ("ID,birth,death,1,2\na,0,0,1,1\nb,0,0,0,1", {}, "lines 2, 3: there are no deaths at all"),
        (AGES + "c,3,2,1,f,3", {}, "line 4: the exit comes before the entry"),
        (AGES + "c,0,-2,1,f,3", {}, "line 4: death comes before birth"),
        (AGES + "c,0,0,1,f,3", {}, "line 4: a death is at the age of exactly 0"),
        (AGES + "c,0,,1,f,3", {}, "line 4: an age is missing"),
        (AGES + "c,0,1,2,f,3", {}, "line 4: it is not clear whether it died"),
        (AGES + "b,0,2,0,m,3", {}, "lines 3, 4: an id is repeated, with ages that overlap"),
        (AGES + "a,3,4,0,f,3", {}, "lines 2, 4: .* observed after its death"),
        (AGES + "c,0,1,0,u,3", {"by": "sex"}, "line 4: there are no deaths at all in the group 'u'"),
        (AGES + "c,0,1,1,,3", {"by": "sex"}, "line 4: 'sex' is missing"),
        (AGES + "c,0,1,1,F,3", {"by": "sex"}, "'f', which look alike"),
        (AGES + "c,0,1,1,f,NA", {"covariates": ["mass"]}, "line 4: 'mass' is missing"),
        (AGES + "c,0,1,1,f,3kg", {"covariates": ["mass"]}, "line 4: a covariate of numbers has text .*3kg"),
        (AGES, {"covariates": ["mas"]}, "Did you mean 'mass'"),
        (AGES, {"by": "sex", "covariates": ["sex"]}, "follows from the groups"),
        (AGES, {"covariates": ["sex"], "reference": {"sex": "male"}}, "has no level 'male'"),
        (AGES, {"reference": {"sex": "m"}}, "not among the covariates"),
        (AGES, {"minimum_age": 10}, "no record can be used"),
        ("year,phi\n2001,0.5\n", {}, "not those of individual records"),
        ("enter,exit\n0,1\n", {}, "no column 'event'"),
    ],
)
@pytest.mark.filterwarnings("ignore::fastdemog._errors.FastdemogWarning")
def test_bad_records_are_refused_by_row(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text + "\n", **options)


@pytest.mark.parametrize(
    ("birth", "death", "order"),
    [
        ("2000-02-03", "2004-02-13", None),
        ("2000/2/3 00:00:00", "20040213", None),
        ("03/02/2000", "13/02/2004", None),
        ("2/3/2000", "2/13/2004 12:00 AM", None),
        ("3.2.2000", "2004-02-13", "day-first"),
        ("02-03-2000", "2004-02-13T00:00:00Z", "month-first"),
        ("3-Feb-2000", '"February 13, 2004"', None),
    ],
)
def test_dates_in_many_spellings(read, birth, death, order):
    lives = read(f"{SHORT_CENSUS}a,{birth},{birth},{death},D\n", date_order=order).observations
    assert lives.exit.tolist() == [(1461 + 10) / 365.25]


def test_a_data_frame_of_timestamps_and_booleans():
    dates = pd.to_datetime(["2000-01-01", "2001-01-01", "2004-01-01"])
    frame = pd.DataFrame([[*dates, True]], columns=["birth_date", "Entry date", "DEPART.DATE", "depart_type"])
    lives = read_records(read_table(frame)).observations
    assert (lives.entry[0] * 365.25, lives.exit[0], lives.died[0]) == (pytest.approx(366), 4, True)


def test_a_birth_is_never_after_the_entry(read):
    lives = read(CENSUS + "a,,2000-01-01,2002-01-01,2000-01-21,2004-01-01,D\n").observations
    np.testing.assert_allclose(np.array([lives.entry, lives.older, lives.younger]) * 365.25, 10)


def test_a_death_on_the_day_of_birth_counts(read):
    assert read(SHORT_CENSUS + "a,2000-01-01,2000-01-01,2000-01-01,D\n").observations.exit[0] == 0.5 / 365.25


def test_successive_spells_share_an_id(read):
    assert len(read(AGES + "b,0,1,0,m,4\n").group) == 3


def test_records_that_cannot_be_used_are_named(read):
    with pytest.warns(FastdemogWarning, match="line 2: 1 of 2 records are left out .* minimum age, 3"):
        assert read(AGES, minimum_age=3).observations.exit.tolist() == [1]
    with pytest.warns(FastdemogWarning, match="line 3: 1 of 3 records are left out"):
        histories = read(RECAPTURES + "b,0,2003,0,0,0,0\nc,NA,NA,1,0,0,1\n").observations
    assert histories.rows.tolist() == [0, 2]
    assert any("left out" in note for note in histories.notes)


def test_histories_without_recorded_deaths_or_a_year_of_sightings_are_flagged(read):
    with pytest.warns(FastdemogWarning) as caught:
        read("ID,birth,death,1,2,3\na,0,0,1,0,1\nb,0,0,1,0,0\n")
    assert "no deaths at all" in str(caught[0].message)
    assert "nobody was seen in 2" in str(caught[1].message)


def test_marking_at_birth_is_inferred_from_those_never_seen(read):
    seen = RECAPTURES + "b,0,0,1,0,0,1\n"
    assert read(seen).observations.start[0] == 2
    assert read(seen, marked_at_birth=True).observations.start[0] == 0
    assert read(seen + "c,2002,0,0,0,0,0\n").observations.start[0] == 0


def test_covariates_are_centred_or_compared_with_a_reference(read):
    records = read(AGES + "c,0,1,1,m,7\n", covariates=["SEX", "mass"], reference={"sex": "m"})
    assert [label for each in records.covariates for label in each.labels] == ["gamma[sex=f]", "gamma[mass]"]
    assert records.design.tolist() == [[1, -1.5], [0, -0.5], [0, 2]]
