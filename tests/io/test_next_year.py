"""A saved layout meets next year's file, or an option. All files are simulated."""

import numpy as np
import pandas as pd
import pytest

from sm_envmodels import DataWarning, InputError, read_flow, read_samples
from sm_envmodels.io.saved.draft import draft_layout
from sm_envmodels.io.saved.write import layout_text

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2019-01-15", periods=24, freq="29D")
VALUES = np.random.default_rng(1).lognormal(-2.3, 0.5, 24).round(3).tolist()
IS_LATE = np.arange(24) >= 12


@pytest.fixture
def save(write):
    def save(table, kind="samples", edit=("", ""), **options):
        text = layout_text({kind: draft_layout(kind, table, options | {"times": True})})
        assert edit[0] in text
        return write(text.replace(*edit), "saved.toml")

    return save


def long(names="TP", units="mg/L"):
    return pd.DataFrame({"Date": DAYS, "Parameter": names, "Result": VALUES, "Unit": units})


def wide(**columns):
    return pd.DataFrame({"Date": DAYS, "TP (mg/L)": VALUES} | columns)


@pytest.mark.parametrize("name", ["Total P", "Pges"])
def test_a_renamed_constituent_is_named(save, name):
    layout = save(long(), constituents="TP")
    with pytest.warns(DataWarning, match=f"'{name}', which the layout does not list"):
        read_samples(long(np.where(IS_LATE, name, "TP")), layout=layout)


def test_other_constituents_are_no_renames(save):
    both = pd.concat([long()[:12], long("SRP")[12:]])
    layout = save(both, constituents="TP")
    more = pd.concat([both, long("PO4")[:12]])
    assert read_samples(more, layout=layout)["TP"].tolist() == VALUES[:12]
    assert read_samples(both, layout=layout, constituents="SRP")["SRP"].tolist() == VALUES[12:]


def test_a_new_name_in_an_unknown_unit_is_refused(save):
    table = long(np.where(IS_LATE, "Total P", "TP"), np.where(IS_LATE, "mg/1", "mg/L"))
    with pytest.raises(InputError, match="no quantity 'Total P'"):
        read_samples(table, layout=save(long()))


@pytest.mark.parametrize("name", ["TP", "Total P"])
def test_one_side_of_a_join_is_enough(save, name):
    layout = save(long(np.where(IS_LATE, "TP", "Total P")), constituents="TP|Total P")
    assert read_samples(long(name), layout=layout).to_dict("list") == {"TP": VALUES}


def test_a_misspelled_side_of_a_join_is_refused(save):
    with pytest.raises(InputError, match="no constituent 'Totl P'"):
        read_samples(long(), layout=save(long()), constituents="TP|Totl P")


def test_an_empty_column_is_watched_for_blanks(save):
    table = wide(Notes=["Field blank"] + [""] * 23)
    assert read_samples(table, layout=save(wide(Notes="")))["TP"].tolist() == VALUES[1:]


def test_a_label_is_watched_for_the_layouts_own_flags(save):
    table = wide(Flag=["L"] + [""] * 23)
    layout = save(table, edit=('role = "flag"', 'role = "label"'), flags="L=below")
    with pytest.raises(InputError, match="'Flag' holds flags"):
        read_samples(table, layout=layout)


def test_a_unit_for_rows_in_several_is_not_passed_over_in_silence(save):
    table = long(units=np.where(IS_LATE, "ug/L", "mg/L"))
    table.loc[IS_LATE, "Result"] *= 1000
    layout = save(table, edit=("stated = ", 'unit = "ug/L", stated = '))
    with pytest.warns(DataWarning, match="unit of 'TP' is not used"):
        read_samples(table, layout=layout)


BOTH = wide(DateTimeUTC=DAYS.strftime("%F 19:00"), LocalTime=DAYS.strftime("%F 12:00")).iloc[:, 1:]


@pytest.mark.parametrize("saved", ["DateTimeUTC", "LocalTime"])
@pytest.mark.parametrize("asked", ["DateTimeUTC", "LocalTime"])
def test_each_column_of_times_has_its_own_zone(save, saved, asked):
    layout = save(BOTH, timezone="America/Phoenix", date_column=saved)
    times = read_samples(BOTH, layout=layout, date_column=asked, times=True).index
    assert times[0] == pd.Timestamp("2019-01-15 12:00-07:00")


def test_a_zone_does_not_outlive_its_column(save):
    layout = save(BOTH, timezone="America/Phoenix", date_column="DateTimeUTC")
    text = layout.read_text("utf-8").replace('"ignore"', '"date"')
    layout.write_text(text.replace('"date"', '"ignore"', 1), "utf-8")
    with pytest.raises(InputError, match="stated_zone is 'UTC'"):
        read_samples(BOTH, layout=layout, times=True)


def test_a_new_title_that_speaks_of_a_zone(save, write):
    rows = wide(Time="02:30").to_csv(index=False)
    layout = save(write(f"Mill\n{rows}"))
    with pytest.warns(DataWarning, match="no one exact zone"):
        read_samples(write(f"Times in UTC minus 8 h\n{rows}"), layout=layout, times=True)


@pytest.mark.parametrize("months", [12, 24])
def test_dates_in_the_other_order(save, months):
    layout = save(wide(Date=DAYS.strftime("%d/%m/%Y")))
    firsts = pd.date_range("2019", periods=24, freq="MS")
    right, wrong = (wide(Date=firsts.strftime(f))[:months] for f in ("%d/%m/%Y", "%m/%d/%Y"))
    assert read_samples(right, layout=layout).index.tolist() == firsts[:months].tolist()
    with pytest.warns(DataWarning, match="give 'mdy'"):
        read_samples(wrong, layout=layout)


@pytest.mark.parametrize("options", [{"column": "Mill"}, {}])
def test_one_layout_serves_every_gauge_of_a_file(save, options):
    flows = np.array(VALUES)
    table = pd.DataFrame({"Date": pd.date_range("2019", periods=24), "Mill": 1.5, "Weir": flows})
    layout = save(table, "flow", units="l/s", **options)
    assert read_flow(table, layout=layout, column="Weir").tolist() == pytest.approx(flows / 1000)


def test_a_folder_is_no_layout(tmp_path):
    with pytest.raises(InputError, match="it is a folder"):
        read_samples(wide(), layout=tmp_path)
