"""Files of covariates and of a sensor, on invented values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sm_envmodels import DataWarning, InputError
from sm_envmodels.io.daily import read_daily

PROBE = """Date;Flow (cfs);Turbidity (FNU);Temperature (°C);Nitrate (ug/L)
30.01.2020 06:00;5;10,5;-1,5;100
30.01.2020 18:00;5;11,5;-2,5;300
31.01.2020 06:00;5;fouled;0,5;400
01.02.2020 06:00;5;-9999;1,5;500
02.02.2020 06:00;5;20;2,5;600
"""


@pytest.fixture
def probe(tmp_path):
    (tmp_path / "probe.csv").write_text(PROBE, encoding="utf-8")
    return tmp_path / "probe.csv"


def test_readings_keep_their_units_and_signs(probe):
    daily = read_daily("exog", probe, column="temperature|Nitrate")
    assert list(daily) == ["Temperature", "Nitrate"] and str(daily.index[-1].date()) == "2020-02-02"
    assert_allclose(daily.T, [[-2, 0.5, 1.5, 2.5], [200, 400, 500, 600]])


def test_text_and_codes_are_missing_with_a_warning(probe):
    with pytest.warns(DataWarning, match="fouled"), pytest.warns(DataWarning, match="-9999"):
        assert_allclose(read_daily("sensor", probe, "Turbidity").T, [[11, np.nan, np.nan, 20]])


def test_a_sensor_is_never_guessed(probe):
    with pytest.raises(InputError, match="--sensor-column.*Turbidity"):
        read_daily("sensor", probe)


def test_a_sensor_keeps_times_that_stand_apart_from_its_dates(write):
    path = write("Date,Time,Turbidity\n2020-01-30,06:00,10\n2020-01-30,18:00,30\n")
    readings = read_daily("sensor", path, times=True)["Turbidity"]
    assert dict(zip(readings.index.hour, readings, strict=True)) == {6: 10, 18: 30}
