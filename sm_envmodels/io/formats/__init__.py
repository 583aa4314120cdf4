"""One module for each format. A new one takes a line in `FORMATS`."""

from sm_envmodels.io.formats import (
    egret,
    hydstra,
    loadest,
    portal,
    sandre,
    spreadsheet,
    usgs_quality,
    usgs_series,
    usgs_water_data,
    water_office,
)

#: By the names that saved layouts have, which must stay.
_NAMED = {
    "wqx": portal.FORMAT,
    "usgs-water-quality": usgs_quality.FORMAT,
    "sandre-analyses": sandre.ANALYSES,
    "usgs-water-data": usgs_water_data.FORMAT,
    "loadest": loadest.FORMAT,
    "usgs-series": usgs_series.FORMAT,
    "sandre-hydrometry": sandre.HYDROMETRY,
    "hydstra": hydstra.FORMAT,
    "water-office": water_office.FORMAT,
    "egret": egret.FORMAT,
    "table": spreadsheet.FORMAT,
}
#: The first that recognises a table reads it.
FORMATS = tuple(each._replace(name=name) for name, each in _NAMED.items())
