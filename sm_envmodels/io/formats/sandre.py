"""France's Hub'Eau and Naïades exports, whose fields and codes are those of the Sandre."""

from dataclasses import replace

from sm_envmodels.io.formats.spreadsheet import read_spreadsheet
from sm_envmodels.io.layout.records import Format, Records
from sm_envmodels.io.options import Reading
from sm_envmodels.io.text.table import Table

_RESULT = ("resultat", "rsana")
_REMARK = ("coderemarque", "cdrqana")
_READING = ("resultatobselab", "resultatobs")
#: Other codes are named as unknown, unless the file spells them out beside the code.
_REMARKS = {"1": "", "2": "<", "10": "<"}
_MEAN_FLOWS = ("Q", "QmJ", "QmnJ")


def is_analysis(table: Table) -> bool:
    return table.find(*_RESULT) is not None and table.find(*_REMARK) is not None


def read_analysis(table: Table, reading: Reading) -> Records:
    codes, spelled = table.text(*_REMARK), table.text("mnemoremarque", "mnemorqana")
    remarks = spelled.where((spelled != "") & ~codes.isin(_REMARKS), codes.replace(_REMARKS))
    verdicts = table.text("libellequalification", "lbqualana").str.lower()
    fields = {
        "date": table.text("dateprelevement", "dateprel", "date"),
        "time": table.text("heureprelevement", "heureprel"),
        "site": table.text("codestation", "cdstationmesureeauxsurface"),
        "medium": table.text("libellesupport", "lbsupport"),
        "parameter": table.text(
            "libelleparametre", "lblongparametre", "codeparametre", "cdparametre"
        ),
        "fraction": table.text("libellefraction", "lbfractionanalysee"),
        "value": table.text(*_RESULT),
        "unit": table.text("symboleunite", "symunitemesure", "codeunite", "cdunitemesure"),
        "flag": remarks.mask(verdicts == "incorrecte", "rejected"),
    }
    records = read_spreadsheet(table.of(fields), reading)
    return replace(records, format="a table of analyses from Hub'Eau or Naïades")


def is_hydrometry(table: Table) -> bool:
    return table.find(*_READING) is not None


def read_hydrometry(table: Table, reading: Reading) -> Records:
    """The service gives flow in L/s and water level in mm, and its files state neither."""
    quantities = table.text("grandeurhydroelab", "grandeurhydro")
    fields = {
        "date": table.text("dateobselab", "dateobs", "date"),
        "site": table.text("codestation", "codesite"),
        "parameter": quantities,
        "value": table.text(*_READING),
        "unit": quantities.str[:1].map({"Q": "L/s", "H": "mm"}).fillna("no unit"),
    }
    records = read_spreadsheet(table.of(fields), reading)
    for variable in records.variables:
        variable.on_request = variable.name not in _MEAN_FLOWS
        variable.unit = variable.unit and variable.unit.found("the rules of Hub'Eau")
    return replace(records, format="a table of hydrometry from Hub'Eau")


ANALYSES = Format(is_analysis, read_analysis, is_samples=True)
HYDROMETRY = Format(is_hydrometry, read_hydrometry)
