"""``python -m flows.cli`` is ``wind``."""

from flows.cli import main

main()
