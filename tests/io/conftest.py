import pytest


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, and give its path."""

    def write(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def by_day():
    """The values of a Series that are not missing, as pairs of ISO date and value."""
    return lambda series: [(f"{day:%Y-%m-%d}", value) for day, value in series.dropna().items()]


@pytest.fixture
def notes():
    return lambda result: " ".join(result.attrs["notes"])
