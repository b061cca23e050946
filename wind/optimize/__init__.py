"""Population optimizers behind one batch ask/tell interface."""

from wind.core.parts import Entry, Registry
from wind.optimize import beetle, classic, nutcracker, pareto, slime, tpe
from wind.optimize.base import Optimizer

OPTIMIZERS: Registry[Optimizer] = Registry(
    "optimizer",
    {
        "noa": Entry(nutcracker.Nutcracker, "Nutcracker optimizer"),
        "sma": Entry(slime.SlimeMould, "Slime mould algorithm"),
        "tasma": Entry(slime.Tasma, "Slime mould with a chaotic start, a spiral and a bee step"),
        "dbo": Entry(beetle.DungBeetle, "Dung beetle optimizer"),
        "otdbo": Entry(beetle.Otdbo, "Dung beetles with a Kent map start, osprey dives, a spiral and t jumps"),
        "woa": Entry(classic.Whale, "Whale optimization algorithm"),
        "gwo": Entry(classic.GreyWolf, "Grey wolf optimizer"),
        "pso": Entry(classic.ParticleSwarm, "Particle swarm"),
        "ga": Entry(classic.Genetic, "Genetic algorithm"),
        "sparrow": Entry(classic.Sparrow, "Sparrow search"),
        "random": Entry(classic.RandomSearch, "Random search, the baseline"),
        "tpe": Entry(tpe.Tpe, "Bayesian search by Optuna's Parzen estimator (needs the optuna extra)"),
    },
)

PARETO_OPTIMIZERS: Registry[Optimizer] = Registry(
    "Pareto optimizer",
    {
        "mosfo": Entry(pareto.Sunflower, "Multi-objective sunflower optimizer"),
        "imosfo": Entry(pareto.ImprovedSunflower, "Sunflowers with a tent map start and adaptive t steps"),
        "mogwo": Entry(pareto.ParetoWolf, "Multi-objective grey wolf optimizer"),
        "mssa": Entry(pareto.Salp, "Multi-objective salp swarm"),
        "moda": Entry(pareto.Dragonfly, "Multi-objective dragonfly algorithm"),
        "nsmfo": Entry(pareto.MothFlame, "Non-dominated sorting moth-flame optimizer"),
        "random-front": Entry(pareto.RandomFront, "Random points, the baseline"),
    },
)
