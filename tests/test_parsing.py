"""Dates and numbers, against strftime and Python's float."""

from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from mefm.parsing.date_parsing import parse_dates
from mefm.parsing.labels import format_dates
from mefm.parsing.number_parsing import parse_numbers

DAYS = st.lists(st.dates(date(1700, 1, 1), date(2199, 12, 31)), min_size=1, max_size=8)
FORMS = {
    "Y": ["%Y", "%Y [YR%Y]", "Y%Y"],
    "Q": ["%YQ%q", "%Y-Q%q", "%Yq%q", "%Y:Q%q", "Q%q %Y", "%qQ%Y"],
    "M": ["%Y-%m", "%YM%m", "%Y-M%m", "%Y%m", "%b %Y", "%B %Y", "%m/%Y", "%Y.%m", "%Y %b"],
    "D": ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %B %Y", "%b %d, %Y", "%d%b%Y"],
}


def numbers(cells, **options):
    return parse_numbers(np.array(cells, dtype=object), "line {}".format, **options)


@pytest.mark.parametrize("period", FORMS)
@given(days=DAYS, data=st.data())
def test_a_period_is_read_as_its_first_day(period, days, data):
    periods = pd.PeriodIndex(days, freq=period)
    text = periods.strftime(data.draw(st.sampled_from(FORMS[period])))
    assert_array_equal(parse_dates(text), periods.start_time)


@given(DAYS, st.sampled_from(["%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y"]))
def test_day_and_month_are_never_guessed(days, form):
    dates = pd.DatetimeIndex(days)
    text = dates.strftime(form)
    if dates.day.max() > 12 or (dates.day == dates.month).all():
        assert_array_equal(parse_dates(text), dates)
    else:
        with pytest.raises(ValueError, match="date_format="):
            parse_dates(text)
    assert_array_equal(parse_dates(text, form), dates)


@pytest.mark.parametrize(
    ("label", "form", "expected"),
    [
        ("43921", "excel", "2020-03-31"),
        (43921.5, "excel", "2020-03-31 12:00"),
        ("Mar-20", "%b-%y", "2020-03-01"),
        ("2020.3", "%Y.%q", "2020-07-01"),
        ("2021-W01", None, "2021-01-04"),
        ("2020-S2", None, "2020-07-01"),
        ("2020-03-31T00:00:00+02:00", None, "2020-03-31"),
    ],
)
def test_other_dates(label, form, expected):
    assert parse_dates(pd.Index([label]), form)[0] == pd.Timestamp(expected)


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["2020", "2020-Q1"], "mix years"),
        (["2020M12", "2020M13"], "'2020M13'"),
        ([202011, 202012, 202013], "202013"),
        (["202011", "202012", "2021O1"], "'2021O1'"),
        (["2020-02-28", "2020-02-30"], "'2020-02-30'"),
        (["13/01/2020", "01/13/2020"], "Cannot read"),
        (["31/03/20"], "century"),
        (["2019-4", "2020-1"], "quarters or months"),
        (["2020.09", "2020.1", "2020.11"], "date_format="),
        (["2019.3", "2019.4", "2020.1"], "date_format="),
    ],
)
def test_doubtful_dates_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        parse_dates(pd.Index(labels))


PIECES = ["2020", "1", "03", "13", "31", "9999", "0", *"-/.:+ TZQMWe\u0663", "Mar", "12:30"]


@given(
    st.lists(
        st.lists(st.sampled_from(PIECES), max_size=7).map("".join), min_size=1, max_size=3
    ),
    st.sampled_from([None, None, None, "excel", "number", "%Y-%q", "%d/%m/%Y"]),
)
def test_any_text_gives_dates_or_advice(labels, form):
    try:
        dates = parse_dates(pd.Index(labels, dtype=object), form)
    except ValueError as error:
        assert "date_format=" in str(error) or "where=" in str(error)
    else:
        assert dates is None or (len(dates) == len(labels) and not dates.hasnans)


@given(st.lists(st.floats(allow_nan=False), min_size=1), st.sampled_from(".,"))
def test_every_digit_of_a_float_survives(values, mark):
    text = [repr(value).replace(".", mark) for value in values]
    assert_array_equal(numbers(text, decimal=mark), values)


@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=5),
    st.integers(0, 4),
    st.sampled_from([",.", ".,", " ,", "\xa0,", "'.", " ."]),
)
def test_grouped_digits_are_read_rightly_or_queried(wholes, places, marks):
    plain = [f"{whole / 10**places:,.{places}f}" for whole in wholes]
    text = [word.translate(str.maketrans(",.", marks)) for word in plain]
    expected = [float(word.replace(",", "")) for word in plain]
    assert_array_equal(numbers(text, decimal=marks[1]), expected)
    try:
        assert_array_equal(numbers(text, expect_commas=marks[1] == ","), expected)
    except ValueError as error:
        assert "decimal=" in str(error)
        assert places in (0, 3)


@given(st.text("0123456789.,-+e _'x", max_size=8))
def test_any_text_is_its_number_or_is_refused_by_line(word):
    try:
        value = numbers(["0.5", "0.25", word])[2]
    except ValueError as error:
        assert "line 2" in str(error)
        return
    expected = np.nan
    with suppress(ValueError):
        expected = float(word.translate(dict.fromkeys(map(ord, ", '"))))
    assert_array_equal(value, expected)
    assert np.isnan(value) == (word.strip() in ("", ".", "..", "..."))


@pytest.mark.parametrize("step", ["YS", "QS", "QE", "MS", "ME", "BME", "W", "D", "h"])
def test_printed_dates_read_back(step):
    dates = pd.date_range("1999-11-03", periods=20, freq=step)
    assert_array_equal(parse_dates(pd.Index(format_dates(dates))), dates)


@pytest.mark.parametrize("form", ["%d.%m.%Y", "%m/%d/%Y"])
@pytest.mark.parametrize("step", ["MS", "QS"])
def test_a_run_of_months_settles_day_and_month(form, step):
    dates = pd.date_range("2019-10-01", periods=5, freq=step)
    assert_array_equal(parse_dates(dates.strftime(form)), dates)


@pytest.mark.parametrize(
    "labels", [["01.01.2020", "01.02.2020", "01.03.2020"], ["01.07.2019", "01.07.2020"]]
)
def test_two_regular_readings_are_refused(labels):
    with pytest.raises(ValueError, match="date_format="):
        parse_dates(pd.Index(labels))


@pytest.mark.parametrize(
    ("label", "form", "expected"),
    [
        (202053, "%G%V", "2020-12-28"),
        ("2021-01", "%Y-%V", "2021-01-04"),
        ("2021 10", "%Y %W", "2021-03-08"),
        ("2021 10", "%Y %U", "2021-03-07"),
    ],
)
def test_a_week_needs_no_weekday(label, form, expected):
    assert parse_dates(pd.Index([label]), form)[0] == pd.Timestamp(expected)


@pytest.mark.parametrize("form", ["%Q", "%Y%Y", "%G", "%", "%q", "%q%q"])
def test_a_bad_format_is_named(form):
    with pytest.raises(ValueError, match="date_format="):
        parse_dates(pd.Index(["1", "2"]), form)
