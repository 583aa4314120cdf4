"""Whether a record can be true, and that a good one draws no alarm. All the files are invented."""

import re

import numpy as np
import pandas as pd
import pytest

from sm_envmodels import DataWarning, InputError, read_flow, read_samples

DAYS = pd.date_range("2019-01-15", periods=12, freq="29D", name="date")
SPREAD = np.exp(np.linspace(-0.5, 0.5, 12)).round(2)
TODAY = pd.Timestamp.today().normalize()


def frame(**columns):
    return pd.DataFrame({"Cl": 8 * SPREAD[::-1]} | columns, DAYS)


def flows(index):
    return pd.DataFrame({"flow": np.arange(len(index)) + 1.5}, pd.DatetimeIndex(index, name="date"))


@pytest.fixture(params=["frame", "file"])
def source(request, write):
    """The checks are the same for a frame and for its file."""
    return lambda table: table if request.param == "frame" else write(table.to_csv())


def test_samples_in_the_future_warn_and_a_stray_flow_is_a_question(write):
    path = write(f"date,TP\n2019-01-15,.1\n2019-02-15,.2\n{TODAY.year + 9}-03-15,.3\n")
    with pytest.warns(DataWarning, match="1 date in the future"):
        assert len(read_samples(path)) == 3
    assert len(read_samples(path, skip_rows=[4])) == 2
    with pytest.raises(InputError, match="in the future"):
        read_flow(flows([*pd.date_range(end=TODAY, periods=9), TODAY + pd.Timedelta(days=400)]))


def test_day_numbers_in_the_future_may_have_lost_their_slashes(write):
    with pytest.raises(InputError, match="2 dates in the future.*date_order=.*'2-3' as skip_rows="):
        read_samples(write("date,TP\n60523,.1\n61223,.2\n"))


def test_a_scenario_warns_and_blank_days_ahead_do_not():
    table = flows(pd.date_range(TODAY - pd.Timedelta(days=9), periods=40))
    with pytest.warns(DataWarning, match="in the future"):
        assert read_flow(table).count() == 40
    assert read_flow(table[:TODAY].reindex(table.index)).count() == 10


def test_numbers_among_written_dates(write):
    path = write("date,TP\n03/13/23,.1\n03/27/23,.1\n42023,.1\n101523,.1\n")
    with pytest.raises(InputError, match="'42023'.*date_order="):
        read_samples(path)
    with pytest.warns(DataWarning, match="without their separators"):
        days = read_samples(path, date_order="mdy").index
    assert days.strftime("%Y-%m-%d").tolist()[2:] == ["2023-04-20", "2023-10-15"]
    with pytest.warns(DataWarning, match="a spreadsheet's days: 2020-01-01"):
        read_samples(write("date,TP\n2019-12-13,.1\n43831,.1\n2020-02-13,.1\n"))
    with pytest.raises(InputError, match="'13199'.*date_order="):
        read_samples(write("date,TP\n1999-01-13,.1\n1999-01-20,.1\n13199,.1\n"))


def test_dates_that_a_spreadsheet_turned_round_are_named(write):
    rows = ["2020-02-01", "15/01/2020", "2020-03-02", "17/02/2020"]
    with pytest.warns(DataWarning, match="swapped the day and the month"):
        read_samples(write("date,TP\n" + "".join(f"{day},.1\n" for day in rows)))


PEAKS = ["2001-03-04", "2002-05-11", "2002-12-30", "2004-04-02", "2005-02-21"]


@pytest.mark.parametrize(
    "index", [PEAKS, *(pd.date_range("2001", periods=9, freq=f) for f in ("YS", "10D", "QS"))]
)
def test_flow_with_a_long_step_is_a_question(source, index):
    with pytest.raises(InputError, match=r"days apart.*'flow' as column="):
        read_flow(source(flows(index)))
    with pytest.warns(DataWarning, match="days apart"):
        assert read_flow(source(flows(index)), column="flow").count() == len(index)


@pytest.mark.parametrize("step", [2, 3, 7])
@pytest.mark.parametrize("year", [2001, TODAY.year + 20])
def test_flow_every_few_days_is_read_with_a_warning(source, step, year):
    table = flows(pd.date_range(str(year), periods=9, freq=f"{step}D"))
    with pytest.warns(DataWarning) as caught:
        assert read_flow(source(table)).dropna().tolist() == table["flow"].tolist()
    assert f"usually {step} days apart" in str(caught[-1].message)


@pytest.mark.parametrize("name", ["Tin_no", "Tin weight", "Oil bottle", "TSS filter no."])
def test_a_number_of_a_thing_is_no_substance(name):
    assert list(read_samples(frame(**{name: SPREAD / 10, "Tin": SPREAD / 100}))) == ["Cl", "Tin"]


def test_monthly_flow_warns_and_gaps_do_not(source):
    months = pd.date_range("2001", periods=14, freq="MS")
    for index in (months, months + pd.Timedelta(days=14), months + pd.offsets.MonthEnd()):
        with pytest.warns(DataWarning, match="one value a month"):
            read_flow(source(flows(index)))
    days = pd.date_range("2002-03-01", "2004-12-31")
    with pytest.warns(DataWarning, match="From 2001-01-01 to 2002-03-01"):
        read_flow(source(flows(months.append(days))))
    for index in (days[days.month.isin([5, 6])], days[days.day_of_week < 5]):
        assert read_flow(source(flows(index))).count() == len(index)


@pytest.mark.parametrize(
    "name",
    [
        *("Gage_Ht", "Ambient humidity", "d13C_permil", "δ15N", "NO3_15N", "d18O", "87Sr/86Sr"),
        *("Event#", "DO_sat", "DO%", "C:N", "TP_yield", "Chl_RFU", "TP_se"),
    ],
)
def test_what_is_plainly_no_concentration_is_left_out(source, name):
    assert list(read_samples(source(frame(**{name: SPREAD})))) == ["Cl"]


@pytest.mark.parametrize("name", ["WT", "Elev", "SAR", "S", "SE", "n", "TN_TP", "Ca/Mg", "TSS_vol"])
def test_an_unknown_name_is_not_taken_as_milligrams_in_silence(source, name):
    table = source(frame(**{name: SPREAD / 10}))
    for options in ({}, {"units": "mg/L"}, {"constituents": name}):
        with pytest.warns(DataWarning, match="not that of a known substance"):
            assert name in read_samples(table, **options)
    assert list(read_samples(table, constituents=name, units="mg/L")) == [name]


def test_a_good_record_draws_no_alarm(source):
    typical = {
        0.002: "Cu,Pb,As,CO Diss,SE Tot,Se,Chl-a,Atrazine,Zn_D",
        0.05: "TP,Tot-P,P_tot,PO4-P,OrthoP,SRP,NH4,Phosphore total,Mn,TP_QC,NO2-N",
        1: "TN,Nges,NO3-N,NO2+NO3,NO3_NO2,NO3_UV,TKN,K+,Fe,nitrate_sensor,NOx_N,SiO2-Si",
        9: "DO,BOD5,DOC,Mg,Na,Ca2+,SO4,Dissolved oxygen",
        800: "Salinity,TDS,SSC,Hardness,Alkalinity CaCO3,Ca hardness",
    }
    columns = {name: size * SPREAD for size, names in typical.items() for name in names.split(",")}
    assert list(read_samples(source(frame(**columns)))) == ["Cl", *columns]


def test_a_metal_that_is_mostly_zeros_is_read(source):
    table = frame(Co=[0] * 10 + [0.001, 0], Cd=[0] * 12)
    assert list(read_samples(source(table))) == ["Cl", "Co", "Cd"]
    whole = frame(Mo=[0] * 9 + [1, 0, 2], Li=[0] * 11 + [1]).drop(columns="Cl")
    assert list(read_samples(source(whole), units="ug/L")) == ["Mo", "Li"]


@pytest.mark.parametrize(
    ("name", "typical", "likely"),
    [
        ("Calcium (mg/L)", 33500, "µg/L and not mg/L"),
        ("TP", 45, "µg/L and not mg/L"),
        ("TN (ug/L)", 1.2, "mg/L and not µg/L"),
        ("THg", 40, "ng/L"),
        ("DO", 95, "percent of saturation"),
        ("Salinity", 28, "psu"),
    ],
)
def test_a_substance_far_outside_what_rivers_hold_names_its_unit(source, name, typical, likely):
    with pytest.warns(DataWarning, match=f"Is it in {likely}") as caught:
        read_samples(source(frame(**{name: typical * SPREAD}).drop(columns="Cl")))
    assert caught[0].message.args[0].code == "unlikely_concentration"


def test_a_unit_in_a_description_is_used(source):
    rows = {"Parameter": ["P.3", "W.2"] * 6, "Value": [40, 9] * 6}
    table = pd.DataFrame(rows | {"Description": ["Total P (ug/L)", "Water (deg C)"] * 6}, DAYS)
    assert read_samples(source(table)).to_dict("list") == {"P.3": [0.04] * 6}


@pytest.mark.parametrize(
    "columns",
    [
        {"ZnppbDiss": 4},
        {"TP": 4, "MDL (ug/L)": 1},
        {"TP": 4, "ug/L": ""},
        {"TP": 4, "Comment": ["all results in ug/L", *[""] * 11]},
    ],
)
def test_a_unit_near_the_values_is_a_question(source, columns):
    table = source(pd.DataFrame(columns, DAYS))
    with pytest.raises(InputError, match="states no known unit.*units="):
        read_samples(table)
    assert read_samples(table, units="ug/L").iloc[0].tolist() == [0.004]


def test_a_unit_after_a_number_in_a_comment_is_not_the_columns(source):
    assert read_samples(source(frame(Comment="limit 5 ug/L")))["Cl"].max() > 8


def test_numbers_in_brackets(write):
    with pytest.warns(DataWarning, match=r"'\(9\)'\) given as a code"):
        assert len(read_samples(write("date,SS\n2020-01-13,20\n2020-01-14,(9)\n"))) == 1
    with pytest.warns(DataWarning, match="Numbers in brackets"):
        samples = read_samples(write("date,SS\n2020-01-13,(8)\n2020-01-14,(9)\n"))
    assert samples["SS"].tolist() == [8, 9]


@pytest.mark.parametrize(
    ("column", "label", "is_control"),
    [
        *(("SAMPLE_CLASS", x, True) for x in ("Blank - Field", "Spike-Lab", "Reference Material")),
        *(("SAMPLE_CLASS", x, False) for x in ("Replicate-First", "Regular")),
        *(("SampleTypeCode", x, True) for x in ("TravelBlank", "LCS", "MS1", "CNEG", "Standard")),
        *(
            ("ActivityTypeCode", x, True)
            for x in (
                "Sample-Negative Control",
                "Sample-Positive Control",
                "Quality Control Sample-Lab Control Standard Duplicate",
            )
        ),
        ("ActivityTypeCode", "Quality Control Sample-Field Replicate", False),
        *(("Art", x, True) for x in ("Blanc de terrain", "Feldblindwert", "Blanco de campo")),
        *(("Bottle", x, True) for x in ("BLANK_0315", "S12 Field Blank", "DI water")),
        *(("Comment", x, False) for x in ("field blank taken too", "Detected in blank")),
        *(("Project", x, False) for x in ("Blanco River", "Mont Blanc", "Spike Creek")),
    ],
)
def test_controls_are_left_out_by_any_name(write, column, label, is_control):
    text = f"date,{column},TP\n2020-01-13,,.1\n2020-01-14,{label},.2\n2020-01-15,,.3\n"
    assert len(read_samples(write(text))) == 3 - is_control


def test_one_station_with_two_sources(write):
    table = frame(Station="A", Source=["agency", "utility"] * 6).sort_values(
        "Source", kind="stable"
    )
    assert len(read_samples(table)) == 12
    with pytest.warns(DataWarning, match="differ in 'Source'"):
        assert len(read_samples(table.drop(columns="Station"))) == 12


def test_columns_that_follow_from_the_values_or_name_the_samples_are_quiet():
    table = frame(Hardness=100 * SPREAD, **{"Hardness class": ["soft", "hard"] * 6})
    table["Sample Code"] = [f"C{k:02}19A100" for k in range(12)]
    assert list(read_samples(table)) == ["Cl", "Hardness"]
    estimated = flows(pd.date_range("2020", periods=12)).assign(is_estimated=[True, False] * 6)
    assert read_flow(estimated).count() == 12


HEADING = """Messstelle:    ;Musterdorf
HZB-Nummer:    ;299999
Pegelnullpunkt:
  gültig seit: ;Höhe [m ü.A.]:
   01.01.1976  ;00400,10
   01.01.1996  ;00400,25
Koordinaten:
  gültig seit: ;Länge (Grad,Min,Sek): ;Breite (Grad,Min,Sek):
   01.01.1900  ;09 54 57              ;47 04 03
Exportzeitreihe: ;(9999999,Abfluss,I,Mit,T,1,F,Z,50,,,)
Einheit:       ;[m³/s]
Exportzeitraum: ;[01.01.2020 00:00,04.01.2020 00:00]
Der Intervallwert gilt bis zum nächsten Zeitpunkt mit einem Wert oder Lücke
Werte:
01.01.2020 00:00:00;  1,250
02.01.2020 00:00:00;  2,500
03.01.2020 00:00:00; Lücke
"""


def test_a_heading_with_dated_lists(write):
    flow = read_flow(write(HEADING, encoding="cp1252"))
    assert flow.dropna().tolist() == [1.25, 2.5] and flow.attrs["units_stated"]
    with pytest.raises(InputError, match="in cm"):
        read_flow(write(HEADING.replace("Abfluss", "Wasserstand").replace("m³/s", "cm")))


TWO_SITES = "site,date,parameter,value\nA,13/01/2020,TP,.1\nA,14/01/2020,TP,.2\n"


@pytest.mark.parametrize("fault", ["31/02/2020,TN,1", "01/01/9999,TN,1", "15/01/2020,TN,1,5"])
def test_a_bad_row_blocks_only_those_who_read_it(write, fault):
    for site, option in (("B", {"site": "A"}), ("A", {"constituents": "TP"})):
        path = write(f"{TWO_SITES}{site},{fault}\n")
        assert read_samples(path, **option).to_dict("list") == {"TP": [0.1, 0.2]}
    for option in ({}, {"constituents": "TN"}, {"site": "A"}):
        with pytest.raises(InputError, match="'4' as skip_rows=") as refusal:
            read_samples(path, **option)
    rows = re.search(r"'(\d+)' as skip_rows", str(refusal.value))[1]
    assert list(read_samples(path, skip_rows=rows)) == ["TP"]


def test_another_sites_way_of_writing_dates_blocks_nothing(write):
    assert len(read_samples(write(TWO_SITES + "B,01/15/2020,TP,1\n"), site="A")) == 2


def test_a_second_table_can_be_skipped(write):
    path = write("date,TP\n2020-01-13,.1\n2020-01-14,.2\n\ndate,flow\n2020-01-13,5\n")
    with pytest.raises(InputError, match="'5-' as skip_rows="):
        read_samples(path)
    assert read_samples(path, skip_rows="5-")["TP"].tolist() == [0.1, 0.2]
    with pytest.raises(InputError, match="skip_rows must be row numbers"):
        read_samples(path, skip_rows="five")


def test_flags_in_a_block_find_their_values(write):
    rows = "2020-01-13,7,.05,.01,,<,\n2020-01-14,8,.06,.02,,,<\n"
    expected = {"Cl": [7, 8], "NO3-N": ["<0.05", 0.06], "NH4-N": [0.01, "<0.02"]}
    path = write("date,Cl,NO3-N,NH4-N,ChlorideCode,NitrateCode,NH4Code\n" + rows)
    assert read_samples(path).to_dict("list") == expected
    path = write("date,Cl,NO3-N,NH4-N,Flag A,Flag B,Flag C\n" + rows)
    with pytest.raises(InputError, match="roles=.*'Flag B=flag of Cl'"):
        read_samples(path)
    roles = "Flag B=flag of NO3-N, Flag C=flag of NH4-N"
    assert read_samples(path, roles=roles).to_dict("list") == expected


@pytest.mark.parametrize("name", ["f_is_estimated", "s_class_of_a_value", "s_sample_code_and_cas"])
def test_the_quiet_files(shared, name):
    read = read_flow if name[0] == "f" else read_samples
    assert len(read(shared / f"cases/quiet_files/{name}.csv"))


@pytest.mark.parametrize(
    ("column", "label"),
    [
        *(("Sample Type New", label) for label in ("FBLK", "RB", "Lab QC", "Veldblanco", "Témoin")),
        ("SampleReplicateType", "FB"),
        ("Sample ID", "S-102-FB"),
        ("Sample ID", "S-105 Blank"),
    ],
)
def test_more_words_for_a_control(write, column, label):
    text = f"date,{column},TP\n2020-01-13,,.1\n2020-01-14,{label},.2\n2020-01-15,,.3\n"
    assert read_samples(write(text))["TP"].tolist() == [0.1, 0.3]


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("Sampler", ["Smith", "Blanco", "Jones"]),
        ("Initials", ["CRM", "JB", "JB"]),
        ("Hydrograph", ["base", "spike", "base"]),
        ("Basin", ["Blanco"] * 3),
        ("Sample type", ["Standard"] * 3),
        ("QC type", ["Not a blank"] * 3),
    ],
)
def test_river_water_is_not_taken_for_a_control(column, labels):
    assert len(read_samples(frame(**{column: labels * 4}))) == 12


def test_controls_in_doubt_are_named_with_the_way_past():
    table = frame(**{"Sample type": ["Standard", "Storm", "Storm"] * 4})
    with pytest.warns(DataWarning, match="Left out 4 rows.*'Sample type=ignore'"):
        read_samples(table)
    with pytest.raises(InputError, match="all the rows are of quality.*'Sample type=ignore'"):
        read_samples(table.assign(**{"Sample type": "Field blank"}))
    assert len(read_samples(table, roles="Sample type=ignore")) == 12


@pytest.mark.parametrize(
    ("whole", "part"), [("NO3", "NO3_N"), ("TP", "Dissolved TP"), ("SS", "Volatile SS")]
)
def test_small_whole_numbers_of_a_form_are_no_flags(whole, part):
    table = frame(**{whole: 4 * SPREAD, part: [1, 2, 3] * 4})
    assert read_samples(table)[part].tolist() == [1, 2, 3] * 4


@pytest.mark.parametrize("name", ["DOC_abs254", "Nitrate sensor voltage", "Phosphorus target"])
def test_what_goes_on_from_a_substances_name_warns(name):
    with pytest.warns(DataWarning, match="not that of a known substance"):
        read_samples(frame(**{name: SPREAD}))


@pytest.mark.parametrize("name", ["TP (10^-3 mg/L)", "TP (0.01 mg/L)", "TP_mmolm3"])
def test_a_share_of_a_unit_is_a_question(name):
    with pytest.raises(InputError, match="units="):
        read_samples(frame(**{name: SPREAD}))


def test_means_of_months_warn_however_they_are_laid_out(write):
    days = pd.date_range("2001", "2001-12-31")
    pairs = days[days.day.isin([4, 5])]
    tables = [
        flows(index) for index in (days[[0, 31]], pairs, days[(days.day == 1) | (days.month > 4)])
    ]
    tables.append(flows(days).assign(flow=days.month + 0.5))
    maxima = write("Daily maximum discharge\n" + flows(days).to_csv())
    for table in (*tables, maxima):
        with pytest.warns(DataWarning) as caught:
            read_flow(table)
        assert [warning.message.args[0].code for warning in caught] == ["flow_not_daily"]


def test_a_scenario_may_lack_its_leap_days():
    days = pd.date_range("2090", "2093")
    with pytest.warns(DataWarning, match="in the future"):
        assert read_flow(flows(days.drop("2092-02-29"))).count() == len(days) - 1


def test_dates_that_cannot_be_of_one_record(write):
    with pytest.warns(DataWarning, match="between 1899-12-30 and 2019-02-13"):
        read_samples(frame().rename({DAYS[0]: pd.Timestamp("1899-12-30")}))
    path = write("date,TP\n11323,.1\n22023,.2\n31523,.3\n61923,.4\n")
    with pytest.raises(InputError, match="lost their separators.*date_order="):
        read_samples(path)
    days = read_samples(path, date_order="mdy").index
    assert days.strftime("%y%m%d").tolist() == ["230113", "230220", "230315", "230619"]
