"""The agencies' formats, on small invented files."""

import json

import pytest

from sm_envmodels import DataWarning, InputError, read_flow, read_samples

CUBIC_FOOT = 0.3048**3


def rdb(header, *rows, comments="#"):
    formats = "|".join("5s" for _ in header.split("|"))
    return "\n".join([comments, header, formats, *rows, ""]).replace("|", "\t")


def test_daily_values_take_the_mean_and_report_ice(write, notes):
    text = rdb(
        "agency_cd|site_no|datetime|7_00060_00001|7_00060_00001_cd|8_00060_00003|8_00060_00003_cd",
        "USGS|00000001|2001-01-01|20|A|10|A:e",
        "USGS|00000001|2001-01-02|||Ice|P",
        "USGS|00000001|2001-01-03||||P:Eqp",
    )
    with pytest.warns(DataWarning, match=r"\('Ice', 'P:Eqp'\).*2001-01-02, 2001-01-03"):
        flow = read_flow(write(text))
    assert flow.dropna().tolist() == pytest.approx([10 * CUBIC_FOOT]) and len(flow) == 3
    assert "1 flow value as estimated" in notes(flow)
    assert read_flow(write(text), column="7_00060_00001").iloc[0] == pytest.approx(20 * CUBIC_FOOT)


def test_a_file_without_mean_flow_is_refused(write):
    text = rdb("agency_cd|site_no|datetime|7_00065_00003|8_00060_00001", "USGS|1|2001-01-01|2|3")
    with pytest.raises(InputError, match="--flow-column.*'7_00065_00003', '8_00060_00001'"):
        read_flow(write(text))


def test_each_site_has_its_own_table(write):
    path = write(
        rdb("agency_cd|site_no|datetime|1_00060_00003", "USGS|00000001|2001-01-01|10")
        + rdb(
            "agency_cd|site_no|datetime|2_00065_00003|3_00060_00003",
            "USGS|00000002|2001-01-01|1|20",
        )
    )
    with pytest.raises(InputError, match=r"site= \(--flow-site\): '00000001', '00000002'"):
        read_flow(path)
    assert read_flow(path, site="USGS-00000002").tolist() == pytest.approx([20 * CUBIC_FOOT])
    assert read_flow(path, site="00000001").tolist() == pytest.approx([10 * CUBIC_FOOT])


def test_two_downloads_of_one_site_are_joined(write):
    first = rdb("agency_cd|site_no|datetime|1_00060_00003", "USGS|1|2001-01-01|10")
    second = rdb("agency_cd|site_no|datetime|2_00010_00003|1_00060_00003", "USGS|1|2001-01-02|4|20")
    assert (read_flow(write(first + second)) / CUBIC_FOOT).tolist() == pytest.approx([10, 20])


def test_instantaneous_values_in_utc_need_a_zone(write):
    rows = [f"USGS|1|2001-01-0{1 + h // 24} {h % 24:02}:00|UTC|{h}" for h in range(5, 29)]
    text = rdb("agency_cd|site_no|datetime|tz_cd|1_00060", *rows)
    with pytest.raises(InputError, match="--flow-timezone"):
        read_flow(write(text))
    flow = read_flow(write(text), timezone="America/New_York")
    assert flow.tolist() == pytest.approx([16.5 * CUBIC_FOOT])


LEGEND = """\
#  P00010 - Temperature, water, degrees Celsius
#  P00665 - Phosphorus, water, unfiltered, milligrams per liter as phosphorus
#  01046  - Iron, water, filtered, micrograms per liter"""


def test_wide_water_quality(write, by_day, notes):
    path = write(
        rdb(
            "site_no|sample_dt|medium_cd|samp_type_cd|lab_txt|r00010|p00010|r00665|p00665|r01046|p01046",
            '1|2001-01-01|WS|9|"open quote||4.0|<|0.01|E|30',
            "1|2001-01-01|WSQ|7|||||0.02||",
            "1|2001-01-02|OAQ|2||||<|0.01||",
            "1|2001-01-03|SB|9|||||900||",
            "1|2001-01-04|WS|9|||||0.3|M|",
            comments=LEGEND,
        )
    )
    with pytest.warns(DataWarning) as caught:
        samples = read_samples(path)
    phosphorus, iron = (by_day(column) for _, column in samples.items())
    assert list(samples) == [
        "Phosphorus, water, unfiltered (00665)",
        "Iron, water, filtered (01046)",
    ]
    assert phosphorus == [("2001-01-01", "<0.01"), ("2001-01-01", 0.02), ("2001-01-04", 0.3)]
    assert iron == [("2001-01-01", 0.03)]
    assert "1 row of other media ('SB')" in str(caught[0].message) and "'M'" in str(
        caught[1].message
    )
    assert "1 row of quality-control" in notes(samples) and "mg/L as P" in notes(samples)
    assert read_samples(path, constituents="p00665", medium="SB").iloc[:, 0].tolist() == [900]
    with pytest.raises(InputError, match="not a record of flow"):
        read_flow(path)


def test_long_water_quality(write):
    rows = ["1|2001-01-01|00665|<|0.01|A", "1|2001-01-01|01046||30|A", "1|2001-01-02|00665||9|X"]
    text = rdb("site_no|sample_dt|parm_cd|remark_cd|result_va|dqi_cd", *rows, comments=LEGEND)
    assert read_samples(write(text)).to_numpy().tolist() == [["<0.01", 0.03]]


def features(*values, **more):
    shared = {
        "monitoring_location_id": "USGS-1",
        "parameter_code": "00060",
        "statistic_id": "00003",
    }
    shared |= {"unit_of_measure": "ft^3/s", "time_series_id": "a"}
    return json.dumps({"features": [{"properties": shared | value} for value in values], **more})


def test_water_data_json(write):
    text = features(
        {"time": "2001-01-02", "value": "20"},
        {"time": "2001-01-01", "value": "10"},
        {"time": "2001-01-01", "value": "99", "statistic_id": "00001", "time_series_id": "b"},
        {"time": "2001-01-01", "value": "3", "parameter_code": "00065", "unit_of_measure": "ft"},
        {"time": "2001-01-03", "value": None, "qualifier": ["ICE"]},
        links=[{"rel": "next"}],
    )
    with pytest.warns(DataWarning) as caught:
        flow = read_flow(write(text))
    assert flow.dropna().tolist() == pytest.approx([10 * CUBIC_FOOT, 20 * CUBIC_FOOT])
    assert "one page" in str(caught[0].message) and "'ICE'" in str(caught[1].message)


def test_water_services_json(write):
    values = [
        {"dateTime": f"2001-01-01T{h:02}:00:00.000-08:00", "value": str(h)} for h in range(24)
    ]
    series = {"name": "USGS:1:00060:00000", "variable": {"unit": {"unitCode": "ft3/s"}}}
    text = json.dumps({"value": {"timeSeries": [series | {"values": [{"value": values}]}]}})
    assert read_flow(write(text)).tolist() == pytest.approx([11.5 * CUBIC_FOOT])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"features": [', "not valid JSON"),
        ('{"features": []}', "no values"),
        ('{"features": [1]}', "not the daily or continuous"),
        ('[{"a": 1}]', "not the daily or continuous"),
        (features({"time": "2001-01-01T03:00:00+00:00", "value": "1"}), "--flow-timezone"),
    ],
)
def test_other_json_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_flow(write(text))


PROFILES = {
    "legacy": "MonitoringLocationIdentifier,ActivityStartDate,ActivityTypeCode,ActivityMediaName,"
    "CharacteristicName,ResultSampleFractionText,MethodSpecificationName,ResultMeasureValue,"
    "ResultMeasure/MeasureUnitCode,ResultDetectionConditionText,ResultStatusIdentifier,"
    "DetectionQuantitationLimitTypeName,DetectionQuantitationLimitMeasure/MeasureValue,"
    "DetectionQuantitationLimitMeasure/MeasureUnitCode",
    "WQX 3": "Location_Identifier,Activity_StartDate,Activity_TypeCode,Activity_Media,"
    "Result_Characteristic,Result_SampleFraction,Result_MethodSpeciation,Result_Measure,"
    "Result_MeasureUnit,Result_ResultDetectionCondition,Result_MeasureStatusIdentifier,"
    "DetectionLimit_TypeB,DetectionLimit_MeasureB,DetectionLimit_MeasureUnitB",
}
RESULTS = """
A,2001-01-01,Sample-Routine,Water,Phosphorus,Total,as P,40,ug/l,,,Method Detection Level,5,ug/l
A,2001-01-01,Quality Control Sample-Field Replicate,Water,Phosphorus,Total,,0.05,mg/l
A,2001-01-01,Quality Control Sample-Field Blank,Water,Phosphorus,Total,as P,0.001,mg/l
A,2001-01-01,Sample-Routine,Water,Phosphorus,Dissolved,as P,0.02,mg/l
A,2001-01-02,Sample-Routine,Water,Phosphorus,Total,as P,9,mg/l,,Rejected
A,2001-01-03,Sample-Routine,Water,Phosphorus,Total,as P,0,mg/l,Not Detected,,Reporting Limit,5,ug/l
A,2001-01-04,Sample-Routine,Water,Phosphorus,Total,as P,,,Present Above Quantification Limit,,\
Upper Quantitation Limit,2,mg/l
A,2001-01-05,Sample-Routine,Water,Phosphorus,Total,,0.9497,mg/l PO4
A,2001-01-06,Sample-Routine,Water,pH,,,7,None
"""


@pytest.mark.parametrize("profile", PROFILES)
def test_portal_results(write, notes, profile):
    path = write(PROFILES[profile] + RESULTS)
    samples = read_samples(path)
    assert list(samples) == ["Phosphorus, Total", "Phosphorus, Dissolved"]
    assert samples.index.day.tolist() == [1, 1, 3, 4, 5]
    expected = [0.04, 0.05, "<0.005", ">2", pytest.approx(0.30974, rel=1e-4)]
    assert samples["Phosphorus, Total"].tolist() == expected
    for words in (profile, "1 row of quality-control", "1 row whose result was rejected", "'pH"):
        assert words in notes(samples)
    with pytest.raises(InputError, match="--constituent.*'Phosphorus, Total', 'Phosphorus, Diss"):
        read_samples(path, constituents="phosphorus")


@pytest.mark.parametrize("limit", [",,", "Drinking Water Maximum,10,mg/l"])
def test_a_portal_non_detect_without_a_limit_is_counted(write, limit):
    row = f"A,2001-02-01,Sample-Routine,Water,Phosphorus,Dissolved,as P,,,Not Detected,,{limit}"
    with pytest.warns(DataWarning, match="1 result .* no number or limit.*2001-02-01"):
        samples = read_samples(write(PROFILES["legacy"] + RESULTS + row))
    assert samples["Phosphorus, Dissolved"].count() == 1


CALIBRATION = "# LOADEST\n20010105 1200 10.5 700 <2 90.5\n  20010206  930 20.5 650 40 -9999.0\n"
HEADER = (
    "# LOADEST\nA river\n1 | PRTOPT\n3\n3\n1 | NSEAS\n0301 0531\n"
    "99\n1 | NADDL\n2\nQ LN\nADDL1 LN\n2\n"
    f"{'atrazine':45}2    3\n{'suspended sediment':45}1    4\n"
)


def test_loadest_takes_names_and_units_from_its_header(write):
    path = write(CALIBRATION, "calib.inp")
    with pytest.raises(InputError, match=r"header_file= \(--loadest-header\)"):
        read_samples(path)
    elsewhere = write(HEADER, "settings.txt")
    with pytest.warns(DataWarning, match="code for missing data"):
        given = read_samples(path, header_file=elsewhere)
        write("settings.txt\ncalib.inp\nest.inp\n", "control.inp")
        assert read_samples(path).equals(given)
    assert given.fillna(0).to_dict("list") == {
        "atrazine": ["<0.002", 0.04],
        "suspended sediment": [90.5, 0],
    }
    with pytest.raises(InputError, match="describes 3 columns after the flow, and this file has 1"):
        read_samples(write("# LOADEST\n20010105 1200 10.5 2\n", "b.inp"), header_file=elsewhere)
    with pytest.raises(InputError, match="row 4 does not have the 6 fields"):
        read_samples(write(CALIBRATION + "20010306 1200 5 600 3\n", "calib.inp"))
    with pytest.raises(InputError, match="header file"):
        read_samples(elsewhere)


def test_loadest_estimation_flow_is_in_cubic_feet(write):
    path = write("2 | NOBSPD\n20010105 0600 10\n20010105 1800 30\n", "flow.txt")
    assert read_flow(path).tolist() == pytest.approx([20 * CUBIC_FOOT])
    with pytest.raises(InputError, match="estimation file"):
        read_samples(path)


def test_egret_files_may_lack_a_header(write, notes):
    with pytest.warns(DataWarning, match="'column 3': no unit is stated"):
        samples = read_samples(write("1/15/2001,,1.4\n2/15/2001,<,0.5\n"))
    assert samples.iloc[:, 0].tolist() == [1.4, "<0.5"]
    assert read_flow(write("1/15/2001\t3\n1/16/2001\t4\n")).tolist() == [3, 4]
    assert "EGRET itself assumes ft³/s" in notes(read_flow(write("date,Qdaily\n1/15/2001,3\n")))
