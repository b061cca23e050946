import pandas as pd

from wind.core.work import Work
from wind.evaluate import run_backtest, run_job
from wind.evaluate.planning import plan
from wind.evaluate.running import stored_result
from wind.models.neural import loop


def test_repeated_seeds_train_as_one_batch_and_forecast_as_they_would_alone(lake, site, ask, monkeypatch):
    search = {"optimizer": "random", "agents": 2, "evaluations": 2, "space": {"l2": {"low": 0.001, "high": 0.1}}}
    overrides = {"learner": {"kind": "bp", "epochs": 2}, "tuning.learner": search}
    options = ask(repeats=3, overrides=overrides, tests=["2015-03-01/2015-03-02"], train_days=10)
    sizes = []
    train = loop._train_batch
    monkeypatch.setattr(loop, "_train_batch", lambda fits, device: sizes.append(len(fits)) or train(fits, device))
    run_backtest(lake, [site], options)
    assert sizes == [6, 3]

    last = next(job for job in plan(site, options) if job.variant.repeat == 2)
    together = stored_result(lake, last).forecasts.drop(columns="model_version")
    alone = run_job(last, site, Work()).forecasts.drop(columns="model_version")
    pd.testing.assert_frame_equal(together, alone, atol=1e-4)
