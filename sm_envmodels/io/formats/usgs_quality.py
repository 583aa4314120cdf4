"""USGS water-quality files (qwdata), wide or long."""

import re

import pandas as pd

from sm_envmodels.io.formats import usgs_codes
from sm_envmodels.io.layout import date_columns, rows
from sm_envmodels.io.layout.records import Format, Records
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.table import Table

_CONTROL_TYPES = {"1": "spike", "2": "blank", "3": "reference", "6": "reference", "8": "spike"}


def is_water_quality(table: Table) -> bool:
    coded = "parmcd" in table.keys or any(re.fullmatch(r"p\d{5}", key) for key in table.keys)
    return coded and "sampledt" in table.keys


def _media(table: Table) -> pd.Series:
    """Each row's medium as "WS: Surface water", with the words of the file's own legend."""
    legend = re.search(
        r"Description of medium_cd:\n((?:\w+ +- .*\n)+)", "\n".join([*table.comments, ""])
    )
    words = dict(re.findall(r"(\w+) +- (.*)", legend[1])) if legend else {}
    codes = table.text("mediumcd")
    # A replicate has the code of its medium with a Q added.
    codes = codes.where(codes.str.len() != 3, codes.str[:2])
    return codes.map(lambda code: f"{code}: {words[code]}" if code in words else code)


def read_water_quality(table: Table, reading: Reading) -> Records:
    """Samples, with a remark and a value for each parameter or with one result in each row."""
    table, stamps = date_columns.dated_rows(table, reading, table.find("sampledt"))
    table = rows.one_site(table, reading)
    types = table.text("samptypecd").map(lambda code: _CONTROL_TYPES.get(code, ""))
    artificial = table.text("mediumcd").str.upper() == "OAQ"
    table = rows.without_quality_control(table, types.mask(artificial, "blank"), reading)
    table = rows.one_medium(table, _media(table), reading)
    descriptions, variables = usgs_codes.descriptions_in(table), []
    is_long = "parmcd" in table.keys
    if is_long:
        rejected = table.text("dqicd").isin(["Q", "X"]).to_numpy()
        table = rows.leave_out(table, rejected, "whose result was rejected", reading.note)
        remarks, limits = table.text("remarkcd"), table.text("rptlevva")
        for code, cells in table.text("resultva").groupby(table.text("parmcd").str.zfill(5)):
            variable = usgs_codes.coded(str(code), descriptions, cells)
            variable.remarks = remarks.loc[cells.index]
            variable.limits = {"rpt_lev_va": limits.loc[cells.index]}
            variables.append(variable)
    places = {key: k for k, key in enumerate(table.keys)}
    for column, key in enumerate(table.keys):
        if re.fullmatch(r"p\d{5}", key):
            variable = usgs_codes.coded(key[1:], descriptions, table.column(column))
            if (remark := places.get(f"r{key[1:]}")) is not None:
                variable.remarks = table.column(remark)
            variables.append(variable)
    for variable in variables:
        variable.aliases = (variable.name, *variable.aliases)
    described = f"a USGS water-quality file, {'long' if is_long else 'wide'}"
    return Records(
        described, stamps, variables, usgs_codes.parser(table, reading), is_long, dialect="usgs"
    )


FORMAT = Format(is_water_quality, read_water_quality, is_samples=True)
