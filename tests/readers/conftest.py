import pytest

from wind.core.errors import WindError
from wind.readers import ReaderOptions, read_measurements, read_weather


class Reader:
    """Writes text or bytes to a file and reads it."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, content, name="data.csv"):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def __call__(self, content, *, weather=False, capacity_kw=None, **options):
        paths = content if isinstance(content, list) else [self.write(content)]
        options = ReaderOptions.parse(options)
        return read_weather(paths, options) if weather else read_measurements(paths, options, capacity_kw)

    def table(self, content, **options):
        """The table as lists, with times as minutes in UTC and None for what is missing."""
        frame = self(content, **options).tables[""]
        return {
            name: list(column.dt.strftime("%Y-%m-%d %H:%M"))
            if name.endswith("time")
            else [None if value != value else round(value, 4) for value in column]
            for name, column in frame.items()
        }

    def notices(self, content, **options):
        return " ".join(self(content, **options).notices)

    def refusal(self, content, **options):
        """The message, which must be one line that names the file."""
        with pytest.raises(WindError) as caught:
            self(content, **options)
        message = str(caught.value)
        assert "\n" not in message
        assert message.startswith(str(self.folder))
        return message


@pytest.fixture
def read(tmp_path):
    return Reader(tmp_path)
