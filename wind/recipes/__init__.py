"""A recipe as data: its form, the presets and overrides. Nothing here fits a model."""
