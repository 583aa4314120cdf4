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

#: The first that recognises a table reads it.
FORMATS = (
    portal.FORMAT,
    usgs_quality.FORMAT,
    sandre.ANALYSES,
    usgs_water_data.FORMAT,
    loadest.FORMAT,
    usgs_series.FORMAT,
    sandre.HYDROMETRY,
    hydstra.FORMAT,
    water_office.FORMAT,
    egret.FORMAT,
    spreadsheet.FORMAT,
)
