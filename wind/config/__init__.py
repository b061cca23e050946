"""The settings of ``wind.toml``."""

from wind.config.file import Config, load_config
from wind.config.sections import Compute
from wind.config.sites import SiteConfig, check_site_name, safe_site_name

__all__ = ["Compute", "Config", "SiteConfig", "check_site_name", "load_config", "safe_site_name"]
