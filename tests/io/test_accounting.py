"""Whatever could change the numbers is understood or asked about. All the files are invented."""

import numpy as np
import pandas as pd
import pytest

from sm_envmodels import DataWarning, InputError, read_flow, read_samples

CUBIC_FOOT = 0.3048**3
DAYS = pd.date_range("2020-01-13", periods=40).strftime("%Y-%m-%d")


def table(header, *rows, above="", below=""):
    """A file whose rows get a date each, in a first column."""
    dated = (f"{day},{row}" for day, row in zip(DAYS, rows, strict=False))
    return "\n".join(filter(None, [above, f"date,{header}", below, *dated])) + "\n"


def first(samples):
    return samples.iloc[:, 0].dropna().tolist()


@pytest.mark.parametrize(
    ("name", "size"),
    [
        *((name, CUBIC_FOOT) for name in ("QCFS", "Qcfs", "FlowCFS", "flowcfs", "Discharge..cfs.")),
        *((name, CUBIC_FOOT) for name in ("X_00060_00003", "Discharge_00060", "discharge_va")),
        ("Qm3d", 1 / 86400),
        ("Qls", 0.001),
        ("Q_lps", 0.001),
        ("FlowMLd", 1 / 86.4),
        ("MeanDailyFlowMGD", 0.0438126364),
        ("CubicMetresPerSecond", 1),
    ],
)
def test_a_unit_glued_to_the_flow_is_found(write, name, size):
    assert read_flow(write(table(name, 20))).tolist() == pytest.approx([20 * size])


@pytest.mark.parametrize(
    "name",
    [
        *("Qmm", "FlowML", "Q_mm_d", "runoff_mm_per_day", "flow_kaf", "FlowKAF", "Q (hm3)", "Qcfd"),
        *("Q (xyz)", "flow gal per hour", "Q x100", "Discharge (m3/month)", "specific discharge"),
    ],
)
def test_what_looks_like_a_unit_of_flow_is_a_question(write, name):
    path = write(table(name, 20))
    with pytest.raises(InputError, match="--flow-(units|column)"):
        read_flow(path)
    assert read_flow(path, column=name, units="l/s").tolist() == [0.02]


@pytest.mark.parametrize("name", ["flow", "Mean daily flow", "Flow (Tarland)", "Q_obs", "value"])
def test_a_plain_name_needs_no_warning(write, name):
    assert read_flow(write(table(name, 20))).tolist() == [20]


def test_an_unknown_name_is_flow_only_with_a_warning(write):
    path = write(table("Wassermenge", 20))
    with pytest.warns(DataWarning, match="'Wassermenge' is taken to be flow.*--flow-units"):
        assert read_flow(path).tolist() == [20]
    assert read_flow(path, units="m3/s").tolist() == [20]


@pytest.mark.parametrize(
    "text",
    [
        *(table(name, 1.5) for name in ("Stage", "River level 1", "H", "Nivel", "Q max", "logQ")),
        table("value", 1.5, above="Einheit: cm"),
        table("value", 1.5, above="# Daily mean water level (m)"),
        table("value", 1.5, above="Runoff in mm/day"),
        table("value,unit", "1.5,m"),
        table("value,x", "1.5,cm"),
        table("parameter,value", "100,1.5"),
        table("Typ,Wert", "Wasserstand,1.5"),
        table("PARAM,Value,SYM,ID", "2,1.5,,02XX001", above="Discharge (m3/s) (PARAM = 1)"),
        table("grandeur_hydro,resultat_obs", "H,1500"),
        table("nitrate", 1.5),
        table("site_no,Flow", "01234567,150"),
        "01234567 2020 01 13 200.00 A\n",
        table("Mean", 86.4, above="Time,999204\nand,141.00"),
        table("Value", 1.5, above="Parameter: Water level"),
        table("Value", 1.5, above='"#Unit","m"'),
        "19990101 1200 100.\n19990102 1200 200.\n",
    ],
)
def test_what_is_not_plainly_the_mean_flow_is_refused(write, text):
    with pytest.raises(InputError, match="--flow-(units|column)"):
        read_flow(write(text))


FLOWS = {
    "mean beside extremes": table("Qmin,Qmean,Qmax", "1,2,3", "2,4,6"),
    "unit under another row": table("Q", 2000, 4000, below="Method,ADCP\nUnit,l/s"),
    "unit two rows above": table("Q,T", "2000,5", "4000,6", above=",l/s,°C\nMethod,ADCP,probe"),
    "unit in a footer": table("Q", 2, 4) + "# flows in m3/s\n",
    "unnamed column of units": table("Q,x", "2000,l/s", "4,m3/s"),
    "long, by statistic": "date,parameter,statistic,value\n"
    + "".join(f"{DAYS[k]},Flow,Mean,{2 + 2 * k}\n{DAYS[k]},Flow,Max,9\n" for k in (0, 1)),
    "long, by USGS code": table("parm_cd,value", *(f"60,{q / CUBIC_FOOT}" for q in (2, 4))),
    "Water Office": table("ID,PARAM,Value,SYM", "A,1,2,B", "A,1,4,E", "A,2,0.5,"),
    "Hub'Eau": "date_obs_elab;resultat_obs_elab;grandeur_hydro_elab\n"
    "2020-01-13;2000.0;QmnJ\n2020-01-14;4000.0;QmnJ\n2020-01-14;9000.0;QIXnJ\n",
    "EGRET Daily": table(
        "Q,Julian,MonthSeq,Qualifier,i,LogQ,Q7", "2,5,7,A,1,.7,", "4,6,7,A,2,1.4,3"
    ),
    "time first": "Date,Mean\n00:00:00 13/01/2020,2\n00:00:00 14/01/2020,4\n",
    "date slash time": "20200113/1200 2.0\n20200114/1200 4.0\n",
    "parts without a header": "0123 2020 01 13 2.00 A\n0123 2020 01 14 4.00 A\n",
    "parts in another language": "Rok;Miesiąc;Dzień;Q\n2020;1;13;2\n2020;1;14;4\n",
    "day of the year": "Year,DOY,Q\n2020,13,2\n2020,14,4\n",
    "hours apart": "year,month,day,hour,Q\n"
    + "".join(f"2020,1,{13 + k},{h},{2 + 2 * k}\n" for k in (0, 1) for h in range(0, 24, 6)),
    "times under an unknown name": "date,klo,Q\n"
    + "".join(f"{DAYS[k]},{h}:00,{2 + 2 * k}\n" for k in (0, 1) for h in range(0, 24, 6)),
    "heading of facts": "Zeitraum: ;01.01.2020 00:00; bis ;03.02.2020 00:00\nEinheit: ;m³/s\n"
    "Werteformat: ;3 Nachkommast.\nWerte:\n"
    "13.01.2020 00:00:00 ; 2,000\n14.01.2020 00:00:00 ; 4,000",
    "three decimals": "# missing values are indicated by -999.000\nYYYY-MM-DD;hh:mm; Value\n"
    "2020-01-13;--:--; 2.000\n2020-01-14;--:--; 4.000\n",
    "grades": table("Q,Quality", "2,Good", "4,Estimated"),
}


@pytest.mark.parametrize("name", FLOWS)
def test_layouts_of_flow(write, by_day, name):
    assert by_day(read_flow(write(FLOWS[name])).round(9)) == [(DAYS[0], 2), (DAYS[1], 4)]


def test_flags_of_flow(write):
    path = write(table("Q,Qual", "2,8", "0,255", "4,150", "5,8"))
    with pytest.warns(DataWarning) as caught:
        assert read_flow(path).fillna(-1).tolist() == [2, -1, 4, 5]
    assert "'Qual' are not known ('8', '150')" in str(caught[0].message)
    with pytest.warns(DataWarning, match=r"code \('255', '150'\)"):
        assert read_flow(path, flags={8: "used", 150: "rejected"}).count() == 2
    with pytest.warns(DataWarning, match="'-999999'"):
        flow = read_flow(write(table("Q,flag", "2,A", "-999999,P:ZFl", "-999999,P")))
    assert flow.fillna(-1).tolist() == [2, 0, -1]


def test_an_old_and_a_new_series_are_joined(write):
    with pytest.warns(DataWarning, match="share no day, and were joined"):
        assert read_flow(write(table("Q old,Q new (l/s)", "1,", ",2000"))).tolist() == [1, 2]
    path = write(table("Q old,Q new", "1,", "9,2", ",3"))
    with pytest.raises(InputError, match="several columns"):
        read_flow(path)
    assert read_flow(path, column="Q new|Q old").tolist() == [1, 2, 3]


def test_a_tidal_day_gets_its_net_flow(write, notes):
    times = pd.date_range("2020-01-01", periods=72, freq="h", name="time")
    net = np.repeat([5.0, -3.0, 8.0], 24)
    flow = pd.Series(net + np.round(40 * np.sin(np.arange(72) * np.pi / 6)), times, name="Q")
    with pytest.warns(DataWarning, match="net flow is upstream on 1 day.*2020-01-02"):
        read = read_flow(write(flow.to_csv()))
    assert read.fillna(-1).tolist() == pytest.approx([5, -1, 8]) and "reverses" in notes(read)


@pytest.mark.parametrize("code", [-1, -9, -777, -999999, 9999])
def test_a_code_among_readings_is_not_a_tide(write, code):
    flow = pd.Series(2.0, pd.date_range("2020-01-01", periods=24, freq="h", name="time"), name="Q")
    flow.iloc[5] = code
    with pytest.warns(DataWarning, match="negative or a code"):
        assert read_flow(write(flow.to_csv())).tolist() == [2]


WQX = (
    "ActivityStartDate,CharacteristicName,ResultMeasureValue,ResultMeasure/MeasureUnitCode,"
    "ResultDetectionConditionText,MeasureQualifierCode,DetectionQuantitationLimitTypeName,"
    "DetectionQuantitationLimitMeasure/MeasureValue,"
    "DetectionQuantitationLimitMeasure/MeasureUnitCode\n"
)
SAMPLES = {
    **{name: table(name, 40, "<10", 60) for name in ("TPugL", "TPppb", "TP..µg.L.", "TP microg/L")},
    "µg(P)/L": table("TP (µg(P)/L)", 40, "<10", 60),
    "units under other rows": table("TP", 40, "<10", 60, below="Method,EPA 365.1\nUnits,ug/L"),
    "limit row": table("TP", 40, "<LOD", 60, below="Units,ug/L\nLOD,10"),
    "limit row, dates last": f"TP,date\n0.01,LOD\n.04,{DAYS[0]}\nND,{DAYS[1]}\n.06,{DAYS[2]}",
    "two limit rows": table("TP", 0.04, "<LOD", 0.06, below="LOD,0.01\nLOQ,0.03"),
    "limit row above": table("TP,TN", ".04,1", "ND,2", ".06,3", above="MDL,0.01,0.1"),
    "names above": table(
        "Value,Flag,Value,Flag", ".04,,1,", ".01,<,2,", ".06,,3,", above=",TP,,TN,"
    ),
    "one odd unit": table(
        "Parameter,Value,Unit", "TP,40,ug/l", "TP,<10,ug/l", "TP,60,ug/l", "pH,7,1"
    ),
    "units under any name": table("Was,Zahl,Dim", "TP,40,ug/l", "TP,<10,ug/l", "TP,.06,mg/l"),
    "unit codes beside units": table(
        "analyte,value,unit code,unit", "TP,40,133,µg/L", "TP,<10,133,µg/L", "TP,60,133,µg/L"
    ),
    "names under any name": table("Ding,Value", "TP,.04", "TP,<.01", "TP,.06", "TN,1", "TN,2"),
    "USGS code": table("p00665", 0.04, "< 0.01", "A 0.06"),
    "flags under any name": table("TP,Merkki", ".04,", ".01,ND", ".06,"),
    "compound flags": table("TP,Qualifier", ".04,H;J", ".01,HU", ".06,B J"),
    "flag with its meaning": table("TP,Flag", ".04,", ".01,ND - not detected", ".06,"),
    "words in the cell": table("TP", 0.04, "less than 0.01", 0.06),
    "flags in two columns": table("TP,Sign,Status", ".04,,Final", ".01,<,Final", ".06,,Approved"),
    "flag in words": table("TP,Info", ".04,", ".01,Below detection limit", ".06,"),
    "flag in a comment": table("TP,Comments", ".04,muddy", ".01,not detected", ".06,ice at edge"),
    "yes and no": table("TP,TP below LOD", ".04,0", ".01,1", ".06,0"),
    "code beside a limit": table("TP,ResQualCode,MDL", ".04,=,.01", "-88,ND,.01", ".06,=,.01"),
    "blank under any name": table("TP,Art", ".04,", "<.01,", ".06,", ".001,Field blank"),
    "blank by its code": table("TP,Sample type", ".04,N", "<.01,N", ".06,N", ".001,FB"),
    "bookkeeping": table(
        'site_no.x,depth1,"Window, days",status,TP,TP_sd (mg/L),X,Y',
        *(
            f"1234500,0.5,0.25,1,{value},0.002,512345.5,6123456.5"
            for value in (0.04, "<0.01", 0.06)
        ),
    ),
    "harmless groups": table("TP,Sampler,Regime", ".04,AB,storm", "<.01,CD,base", ".06,AB,storm"),
    "EGRET Sample": table(
        "ConcLow,ConcHigh,Uncen,ConcAve,SinDY",
        ".04,.04,1,.04,.2",
        "NA,.01,0,.005,.3",
        ".06,.06,1,.06,.4",
    ),
    "flags named in another language": table(
        "TP,Sinal_TP,TN,Sinal_TN", ".04,,1,", ".01,<,2,", ".06,,3,"
    ),
    "long names in camel case": table(
        "observedPropertyDeterminandLabel,resultUom,resultObservedValue,valueBelowLOQ,sampleDepth",
        *(f"TP,mg{{P}}/L,{result},0.5" for result in (".04,0", ".01,1", ".06,0")),
    ),
    "Naïades": "DatePrel;LbLongParamètre;RsAna;SymUniteMesure;CdRqAna;LqAna\n"
    + "".join(
        f"{day};Phosphore total;{value};mg(P)/L;{code};0.01\n"
        for day, value, code in zip(DAYS, (0.04, 0.01, 0.06), (1, 10, 1), strict=False)
    ),
    "DataStream": "ActivityStartDate,CharacteristicName,ResultValue,ResultUnit,"
    "ResultDetectionCondition,ResultDetectionQuantitationLimitMeasure,"
    f"ResultDetectionQuantitationLimitUnit\n{DAYS[0]},TP,.04,mg/L\n"
    f"{DAYS[1]},TP,,,Below Detection/Quantification Limit,10,ug/L\n{DAYS[2]},TP,.06,mg/L\n",
    **{
        f"WQX {flag}": f"{WQX}{DAYS[0]},TP,.04,mg/L,,H;FQC\n"
        f"{DAYS[1]},TP,.01,mg/L,{flag},MDL,.01,mg/L\n"
        f"{DAYS[2]},TP,.06,mg/L,,J-R\n{DAYS[3]},TP,9,mg/L,,J;R\n"
        for flag in (",DL", ",K", ",<2B", ",RNON", ",LT;MDL", "Trace,", "Not Reported,U")
    },
}


@pytest.mark.parametrize("name", SAMPLES)
def test_layouts_of_samples(write, by_day, name):
    samples = read_samples(write(SAMPLES[name]))
    assert by_day(samples.iloc[:, 0]) == list(zip(DAYS, [0.04, "<0.01", 0.06], strict=False))
    assert len(samples.columns) == 1 + ("TN" in SAMPLES[name])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("TP,Flag", ".04,", "9,R", ".06,"), "marks as rejected"),
        (table("TP,TN,Status", ".04,1,ok", "9,2,Rejected", ".06,3,ok"), "2 results.*rejected"),
        (table("TP,Exclude", ".04,no", "9,yes", ".06,no"), "marks as rejected"),
        (table("TP", 0.04, "-9.000", 0.06), "code for missing data"),
        (table("TP,Flag", ".04,", ".06,XQ"), r"'Flag' are not known \('XQ'\).*--samples-flags"),
        (table("TP,Flag", ".04,", ".06,Suspect"), "doubts 1 value"),
        (table("TP,Comment", ".04,", ".06,bottle contaminated by mud"), "bottle contaminated"),
        (table("TP,Ort", ".04,Aare", ".06,Reuss"), "differ in 'Ort'"),
        (table("TP,SRP", "40,20", "60,30", above=",µg/L,"), "No unit was stated for 'SRP'"),
        (table("TP,Flag", ".04,", ".06,Wert knapp am Rand"), "not known"),
        (table("TP (xyz)", 0.04, 0.06), "hold no known unit"),
        (table("param,value,unit", "TP,.04,mg/l", "TP,.06,mg/l", "TP,9,mg/k"), "'mg/k'"),
        (table("TP,TN,Flag", ".04,1,", ".06,2,<"), "taken to mark only 'TN'"),
        (table("Klass,TP", *(f"{1 + k % 2}," for k in range(6)), "1,.04", "2,.06"), "'Klass'"),
    ],
)
def test_what_is_probably_right_is_read_with_a_warning(write, text, message):
    with pytest.warns(DataWarning, match=message):
        assert read_samples(write(text))[
            "TP" if "xyz" not in text else "TP (xyz)"
        ].dropna().tolist() == [0.04, 0.06]


def rows_of(labels, values):
    return [f"{label},{value}" for label, value in zip(labels, values, strict=True)]


LOW, HIGH = [0.1, 0.2, 0.3], [1.1, 1.2, 1.3]
TWO_GROUPS = rows_of("ABABAB", [0.1, 1.1, 0.2, 1.2, 0.3, 1.3])
SHARED_DATES = "date,Ort,TP\n" + "".join(
    f"{day},A,{low}\n{day},B,{high}\n" for day, low, high in zip(DAYS, LOW, HIGH, strict=False)
)
STACKED = (
    table("Ort,TP", *rows_of("AAA", LOW)) + "2020-01-11,B,.1\n2020-01-12,B,.2\n2020-01-20,B,.3"
)
STATUS = rows_of([0.02, 0.3, 0.02, 0.4, 0.5], [2, 1, 2, 1, 1])


@pytest.mark.parametrize(
    ("text", "message", "option", "expected"),
    [
        *(
            (table(f"{name},TP", *TWO_GROUPS), "--samples-site", {"site": "A"}, LOW)
            for name in ("GEMS.Station.Number", "CODIGO_ESTACAO", "Paikan nimi", "Ort", "Code")
        ),
        (SHARED_DATES, "'Ort'.*share dates", {"roles": "Ort=site", "site": "B"}, HIGH),
        (
            SHARED_DATES.replace("A", "7").replace("B", "8").replace("Ort", "Nr"),
            "'Nr'",
            {"site": "8"},
            HIGH,
        ),
        (
            table(
                "Messpunkt,param,value",
                *(f"{101 + k % 2},TP,{row[2:]}" for k, row in enumerate(TWO_GROUPS)),
            ),
            "'Messpunkt'.*far apart",
            {"site": "101"},
            LOW,
        ),
        (STACKED, "one after another", {"site": "A"}, LOW),
        (
            table("Ding,Zahl", *TWO_GROUPS),
            "--samples-roles",
            {"roles": {"Ding": "constituent"}, "units": "mg/L"},
            LOW,
        ),
        (
            table("Ort,TP", *TWO_GROUPS[:4]),
            "far apart",
            {"roles": "Ort=ignore"},
            [0.1, 1.1, 0.2, 1.2],
        ),
        (table("Art,TP", "River,.1", "Groundwater,9"), "--medium", {"medium": "river"}, [0.1]),
        (
            table("param,a,b", "TP,.1,.5", "TN,2,.7"),
            "'a', 'b' could hold",
            {"roles": "a=value"},
            [0.1],
        ),
        (
            table("TP,TP_status", *STATUS),
            "'2' in 'TP_status'.*--samples-flags",
            {"flags": "2=below"},
            ["<0.02", 0.3, "<0.02", 0.4, 0.5],
        ),
        (
            table("TP,Lippu", ".4,", ".1,L"),
            "'L' in 'Lippu'",
            {"flags": {"L": "below"}},
            [0.4, "<0.1"],
        ),
        (table("TP (gamma/l)", 40), "'gamma/l'.*--samples-units", {"units": "ug/L"}, [0.04]),
        (table("TP_ug,TN", "40,1"), "'ug'", {"units": "ug/L"}, [0.04]),
        (table("TP", 40, below="Units,gamma"), "'gamma'", {"units": "ug/L"}, [0.04]),
        (table("TP", 40, above="Unit: ppt"), "heading gives.*ppt", {"units": "ng/L"}, [4e-5]),
        (table("value,unit", "40,133"), "'133'", {"units": "ug/L"}, [0.04]),
        (table("p01046", 40), "unknown unit", {"units": "ug/L"}, [0.04]),
    ],
)
def test_a_question_names_the_option_that_settles_it(write, text, message, option, expected):
    path = write(text)
    with pytest.raises(InputError, match=message):
        read_samples(path)
    assert first(read_samples(path, **option)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("TP", 1, 2, below=",mg/L") + table("TP", 3, below=",ug/L"), "another unit"),
        (table("TP (mg/L)", 1, below=",ug/L"), "by the row of units"),
        (table("TP", *LOW) + "Lower weir\n" + table("TP", *HIGH), "second table for the same"),
        (table("ConcLow,ConcHigh", "2,1"), "above its upper bound in row 2"),
        ("WaterYear,M,D,TP\n2020,10,13,1\n", "not the calendar year"),
    ],
)
def test_a_file_that_contradicts_itself_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_samples(write(text))


def test_samples_of_one_day_that_are_always_far_apart_warn(write):
    with pytest.warns(DataWarning, match="several values of 'TP' that are far apart"):
        read_samples(write(SHARED_DATES.replace("Ort", "Project")))


def test_bounds_and_values_above_the_range(write):
    expected = [1, "0.8 to 1.2", "<0.4", ">5"]
    assert first(read_samples(write(table("TN", 1, "0.8 - 1.2", "<0.4", ">5")))) == expected
    path = write(table("TN low (ug/L),TN high (ug/L)", "1000,1000", "800,1200", "0,400", "5000,"))
    with pytest.warns(DataWarning, match="no upper bound in row 5"):
        assert read_samples(path).to_dict("list") == {"TN": expected}
    assert read_samples(write(table("TN lower,TN upper", "1,2", "3,4"))).shape == (2, 2)
    row = f"{DAYS[0]},TP,10,mg/L,Above Operating Range,,Upper Quantitation Limit,10,mg/L"
    assert first(read_samples(write(WQX + row))) == [">10"]


def test_a_limit_without_a_basis_joins_its_constituent(write):
    rows = ["0.5,mg/l as N", ",,Not Detected,,MDL,0.04,mg/l", "4.4268,mg/l asNO3"]
    text = WQX + "".join(f"{day},Nitrate,{row}\n" for day, row in zip(DAYS, rows, strict=False))
    assert read_samples(write(text)).to_dict("list") == {
        "Nitrate": [0.5, "<0.04", pytest.approx(1, rel=1e-4)]
    }


def test_counts_and_moles_keep_their_units(write):
    counts = read_samples(write(table("Ecoli_MPN_100ml,flow", "120,2", ">2419.6,3")))
    assert counts.to_dict("list") == {"Ecoli (MPN/100 mL)": [120, ">2419.6"]}
    for text in (table("NO3uM", 5), table("NO3", 5, above="All values in µmol/L")):
        with pytest.warns(DataWarning, match="µmol/L"):
            assert list(read_samples(write(text))) == ["NO3 (µmol/L)"]


@pytest.mark.parametrize(
    "option", [{"roles": "TP"}, {"roles": {"TN": "site"}}, {"flags": {"L": "<"}}]
)
def test_faulty_roles_and_flags_are_named(write, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read_samples(write(table("TP", 1)), **option)


def test_loadest_files_with_free_text_and_other_names(write):
    name = "Nitrate plus nitrite, water, filtered (00631)"
    write(f"River\n1\n3\n0\n0\n1\n{name}2    1  the only one\n", "header.txt")
    samples = read_samples(write("19990105 1200 250. 120\n19990203 1130 900. <20\n", "calib.txt"))
    assert samples.to_dict("list") == {name: [0.12, "<0.02"]}
    flow = read_flow(write("1     NOBSPD\n19990101 1200 100.\n", "est.inp"))
    assert flow.tolist() == pytest.approx([100 * CUBIC_FOOT])
