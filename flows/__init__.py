"""The Prefect flows, the runtime that they run in, and the command line."""

import tasks  # noqa: F401  (sets the environment before anything imports Prefect or numpy)
