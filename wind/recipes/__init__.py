"""A recipe as data, the presets, and the code that fits one."""
