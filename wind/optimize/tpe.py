"""Bayesian search by Optuna's tree-structured Parzen estimator."""

import numpy as np

from wind.optimize.base import Batches, Optimizer, Swarm


class Tpe(Optimizer):
    """After a uniform first generation, draws each batch from a model of the trials so far."""

    extra = "optuna"

    def explore(self, swarm: Swarm) -> Batches[None]:
        import optuna

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        cube: dict[str, optuna.distributions.BaseDistribution] = {
            f"x{axis}": optuna.distributions.FloatDistribution(0, 1) for axis in range(swarm.shape[1])
        }
        sampler = optuna.samplers.TPESampler(seed=int(swarm.rng.integers(2**31)), n_startup_trials=swarm.agents)
        study = optuna.create_study(sampler=sampler)
        first = yield from swarm.populate()
        for point, loss in zip(first.points.tolist(), first.losses.tolist(), strict=True):
            params = dict(zip(cube, point, strict=True))
            study.add_trial(optuna.trial.create_trial(params=params, distributions=cube, value=loss))
        for _ in swarm.schedule():
            trials = [study.ask(cube) for _ in range(swarm.agents)]
            batch = yield from swarm.evaluate(np.array([[trial.params[axis] for axis in cube] for trial in trials]))
            for trial, loss in zip(trials, batch.losses.tolist(), strict=True):
                study.tell(trial, loss)
