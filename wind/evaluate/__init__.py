"""Backtests and studies: folds, jobs, scores and tests of significance.

``run_backtest`` shows the order of work.
"""

from wind.evaluate.conditions import notices
from wind.evaluate.job import Job
from wind.evaluate.planning import announce, plan
from wind.evaluate.request import Backtest, Variant
from wind.evaluate.results import run_backtest, run_plans, score_site, start_run
from wind.evaluate.running import JobResult, check_output, complete_job, is_done, run_job, write_forecasts
from wind.evaluate.studies.catalogue import STUDIES
from wind.evaluate.summary import summary_table
from wind.evaluate.verdict import Verdict, verdicts

__all__ = [
    "STUDIES",
    "Backtest",
    "Job",
    "JobResult",
    "Variant",
    "Verdict",
    "announce",
    "check_output",
    "complete_job",
    "is_done",
    "notices",
    "plan",
    "run_backtest",
    "run_job",
    "run_plans",
    "score_site",
    "start_run",
    "summary_table",
    "verdicts",
    "write_forecasts",
]
