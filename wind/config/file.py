"""Reading ``wind.toml``."""

import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field

from wind.config.markets import Market
from wind.config.members import check_portfolio, check_schedule
from wind.config.products import PortfolioConfig, Schedule
from wind.config.sections import SEASONS, Alerts, Compute, Months, Nightly, Retention, Serve
from wind.config.sites import SiteConfig, Sources, WeatherConfig, check_site_name
from wind.core.errors import ConfigError, unknown
from wind.core.parts import Settings

if TYPE_CHECKING:
    from wind.recipes.recipe import Recipe

DEFAULT_FILE = "wind.toml"
_SECTIONS: dict[str, type[Settings]] = {
    "compute": Compute,
    "serve": Serve,
    "nightly": Nightly,
    "alerts": Alerts,
    "retention": Retention,
}


class Config(Settings):
    """All of ``wind.toml``."""

    path: Path | None = Field(None, description="The file that this was read from; not a key of it")
    lake: str | None = Field(None, min_length=1, description="The lake's folder or s3:// URL")
    sites: dict[str, SiteConfig] = Field({}, description="The sites, by name")
    portfolios: dict[str, PortfolioConfig] = Field({}, description="Sites whose total power is forecast, by name")
    markets: dict[str, Market] = Field({}, description="The markets whose prices settle schedules, by name")
    schedules: dict[str, Schedule] = Field({}, description="Schedules and their revisions, by name")
    recipes: dict[str, dict[str, Any]] = Field({}, description="Models of your own, by name")
    seasons: dict[str, Months] = Field(SEASONS, min_length=1, description="Each season's months in the north")
    compute: Compute = Compute()
    serve: Serve = Serve()
    nightly: Nightly = Nightly()
    alerts: Alerts = Alerts()
    retention: Retention = Retention()

    @property
    def base(self) -> Path:
        """The folder that relative paths start from."""
        return self.path.parent if self.path else Path.cwd()

    def season_months(self, southern: bool = False) -> dict[str, tuple[int, ...]]:
        """Each season's months, in order."""
        shift = 6 if southern else 0
        return {name: tuple((month + shift - 1) % 12 + 1 for month in months) for name, months in self.seasons.items()}

    def recipe(self, site: SiteConfig) -> "Recipe":
        """The recipe that a site's ``model``, ``budget`` and ``set`` describe."""
        from wind.recipes.presets import resolve

        return resolve(site.model, site.budget, site.set, self.recipes)

    def check(self, *names: str) -> None:
        """Refuse a model that cannot work in one of the named sites, or in any site."""
        for name in names or self.sites:
            with _within(self.path, f"sites.{name}"):
                self.recipe(self.sites[name]).check_installed()

    def members(self, *names: str) -> list[str]:
        """The named sites, with each portfolio's members in its place, each once."""
        parts = (self.portfolios[name].sites if name in self.portfolios else [name] for name in names)
        return list(dict.fromkeys(site for part in parts for site in part))

    def choose_sites(self, names: list[str] | None = None) -> list[str]:
        """The named sites, or all of the file's, each once."""
        if not self.sites:
            raise ConfigError(f"{self.path or DEFAULT_FILE} has no sites; add a [sites.NAME] table, or run wind init.")
        names = self.members(*names or ())
        for name in names:
            if name not in self.sites:
                raise unknown("site", name, self.sites)
        return list(dict.fromkeys(names or self.sites))

    def record(self) -> dict[str, Any]:
        """The settings that differ from their defaults, as JSON, without the URLs that are often secrets."""
        return self.model_dump(mode="json", exclude_defaults=True, exclude={"alerts": {"webhook", "heartbeat"}})


@contextmanager
def _within(path: Path | None, table: str = "") -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise ConfigError(f"In {path or DEFAULT_FILE}{f', [{table}]' if table else ''}: {error}") from None


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ConfigError(f"A table of keys is expected here, not {value!r}; put its name in [brackets] on a line.")
    return dict(value)


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise ConfigError(f"Cannot read {path}: {error.strerror}. Check the path, or run wind init.") from None
    except UnicodeDecodeError:
        raise ConfigError(f"{path} is not UTF-8 text; save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}. Text needs quotes, and paths need '/'.") from None


def _site(path: Path, name: str, value: Any) -> SiteConfig:
    with _within(path, f"sites.{name}"):
        check_site_name(name)
        table = _table(value)
    for key, kind in (("weather", WeatherConfig), ("availability", Sources)):
        with _within(path, f"sites.{name}.{key}"):
            if key in table:
                table[key] = kind.parse(_table(table[key]))
    with _within(path, f"sites.{name}"):
        site = SiteConfig.parse(table)
        if name in site.neighbours:
            raise ConfigError("A site cannot be its own neighbour; remove it from 'neighbours'.")
        if name in site.like:
            raise ConfigError("A site cannot borrow from itself; remove it from 'like'.")
        return site


def _schedule(path: Path, name: str, tables: Mapping[str, Any], revised_by: tuple[str, ...] = ()) -> Schedule:
    """A schedule, with the keys that it takes from the one that it revises. ``revised_by`` are those that led to it."""
    with _within(path, f"schedules.{name}"):
        check_site_name(name)
        table = _table(tables[name])
        earlier = table.get("revises")
        if "revised" in table:
            raise unknown("key", "revised", set(Schedule.model_fields) - {"revised"})
        if earlier is None:
            return Schedule.parse(table)
        if not isinstance(earlier, str) or earlier not in tables:
            raise unknown("schedule", earlier, tables)
        if earlier in (name, *revised_by):
            raise ConfigError(f"Revising '{earlier}' leads back to this schedule; the first one must revise none.")
    revised = _schedule(path, earlier, tables, (name, *revised_by))
    with _within(path, f"schedules.{name}"):
        return Schedule.parse({**dict(revised), **table, "revised": revised})


def _check_seasons(seasons: Mapping[str, tuple[int, ...]]) -> None:
    for name, months in seasons.items():
        if len(months) > 12 or months != tuple((months[0] + step - 1) % 12 + 1 for step in range(len(months))):
            raise ConfigError(f"The months of '{name}' must follow each other, like [12, 1, 2].")


def load_config(path: str | Path | None = None) -> Config:
    """The config in ``path``; without one, that of ``./wind.toml`` if there is such a file, else the defaults."""
    if path is None and not Path(DEFAULT_FILE).exists():
        return Config()
    file = Path(path or DEFAULT_FILE).expanduser().absolute()
    data = _read(file)
    keys = set(Config.model_fields) - {"path"}
    for key in data:
        with _within(file):
            if key not in keys:
                raise unknown("key", key, keys)
        with _within(file, key):
            if key in _SECTIONS:
                data[key] = _SECTIONS[key].parse(_table(data[key]))
            elif key != "lake":
                data[key] = _table(data[key])
    data["sites"] = {name: _site(file, name, table) for name, table in data.get("sites", {}).items()}
    portfolios = data.setdefault("portfolios", {})
    markets = data.setdefault("markets", {})
    schedule_tables = data.get("schedules", {})
    for name in portfolios:
        with _within(file, f"portfolios.{name}"):
            portfolios[check_site_name(name)] = PortfolioConfig.parse(_table(portfolios[name]))
            check_portfolio(name, portfolios[name], data["sites"], portfolios)
    for name in markets:
        with _within(file, f"markets.{name}"):
            markets[check_site_name(name)] = Market.parse(_table(markets[name]))
    data["schedules"] = {name: _schedule(file, name, schedule_tables) for name in schedule_tables}
    # A fault that a revision has only taken over is told where it was written.
    for name, schedule in sorted(data["schedules"].items(), key=lambda each: len(each[1].chain(each[0]))):
        with _within(file, f"schedules.{name}"):
            check_schedule(schedule, data["sites"], portfolios)
            if schedule.market is not None and schedule.market not in markets:
                raise unknown("market", schedule.market, markets)
    if isinstance(lake := data.get("lake"), str) and lake and "://" not in lake:
        data["lake"] = str(file.parent / Path(lake).expanduser())
    with _within(file):
        config = Config.parse({**data, "path": file})
    with _within(file, "seasons"):
        _check_seasons(config.seasons)
    for name in config.recipes:
        with _within(file, f"recipes.{name}"):
            config.recipe(SiteConfig(model=name))
    return config
