"""Every learner and booster, by name."""

from typing import Any

from wind.core.parts import Entry, Registry, per_budget
from wind.models.base import Learner
from wind.models.boosting import AdaBoostR2, AdaBoostRt, Booster
from wind.models.elm import BayesianElm
from wind.models.hybrids import LstmXgBoost, PsoBp
from wind.models.kernel_machines import Grnn, Svr
from wind.models.neural.architectures import (
    BiGru,
    BiLstm,
    BiTcn,
    BiTcnBiGru,
    BiTcnBiLstm,
    CnnBiGru,
    CnnBiLstm,
    CnnGru,
    CnnRnn,
    Dense,
    Gru,
    Rnn,
    Tcn,
    TcnGru,
    TcnRnn,
    Transformer,
    WaveletNetwork,
)
from wind.models.neural.lead_network import LeadNetwork
from wind.models.neural.rivals import Gan, Gnn, Informer, Tft
from wind.models.pretrained import Chronos
from wind.models.quantile_forest import QuantileForest
from wind.models.quantile_trees import QuantileTrees
from wind.models.references import Zero
from wind.models.ridge import Ridge
from wind.models.scn import Scn
from wind.models.trees import RandomForest, XgBoost


def _published(part: type[Learner], summary: str, **values: Any) -> Entry[Learner]:
    """An entry that takes its paper's ``values`` on the paper budget, and its family's on the others."""
    quick, standard = (part.parse({"kind": ""}, budget) for budget in ("quick", "standard"))
    defaults = {key: per_budget(getattr(quick, key), getattr(standard, key), value) for key, value in values.items()}
    return Entry(part, summary, defaults)


_CGT_BF = {"units": 128, "layers": 3, "learning_rate": 0.001}

LEARNERS: Registry[Learner] = Registry(
    "learner",
    {
        "persistence": Entry(Zero, "The latest value, unchanged"),
        "climatology": Entry(Zero, "The usual value, whatever the latest one"),
        "ridge": Entry(Ridge, "Penalised linear regression per lead"),
        "scn": Entry(Scn, "Stochastic configuration network, grown node by node"),
        "bp": Entry(Dense, "Fully connected back-propagation network"),
        "lstm": Entry(Rnn, "Long short-term memory network"),
        "gru": Entry(Gru, "Gated recurrent unit network"),
        "bilstm": _published(BiLstm, "LSTM that reads the lags both ways", **_CGT_BF, batch_size=100),
        "bigru": Entry(BiGru, "GRU that reads the lags both ways"),
        "tcn": Entry(Tcn, "Temporal convolutional network"),
        "bitcn": Entry(BiTcn, "TCN that reads the lags both ways"),
        "tcn-lstm": Entry(TcnRnn, "TCN feeding an LSTM"),
        "tcn-gru": Entry(TcnGru, "TCN feeding a GRU"),
        "bitcn-bigru": _published(
            BiTcnBiGru,
            "BiTCN feeding a BiGRU",
            filters=8,
            units=13,
            learning_rate=0.001,
            clip=0.9,
            epochs=30,
            decay=0.1,
            decay_every=10,
        ),
        "bitcn-bilstm": _published(
            BiTcnBiLstm,
            "BiTCN feeding a BiLSTM",
            filters=32,
            units=50,
            learning_rate=0.01,
            l2=0.001,
            dropout=0.006,
            batch_size=32,
        ),
        "cnn-gru": _published(CnnGru, "Convolution and pooling feeding a GRU", **_CGT_BF, batch_size=150),
        "cnn-lstm": Entry(CnnRnn, "Convolution and pooling feeding an LSTM"),
        "cnn-bigru": Entry(CnnBiGru, "Convolution and pooling feeding a BiGRU"),
        "cnn-bilstm": Entry(
            CnnBiLstm, "Convolution and pooling at several scales feeding a BiLSTM", {"structure": "mcp"}
        ),
        "transformer": Entry(Transformer, "Transformer encoder over the lags"),
        "tft": Entry(Tft, "Temporal Fusion Transformer"),
        "informer": Entry(Informer, "Informer: sparse attention, and a decoder for all leads at once"),
        "gan": Entry(Gan, "Conditional generative adversarial network; the mean of its paths"),
        "gnn": Entry(Gnn, "Graph network over a site's neighbours, or its variables"),
        "wavelet-network": Entry(WaveletNetwork, "Network of Morlet wavelet nodes"),
        "grnn": Entry(Grnn, "General regression neural network: a kernel-weighted mean"),
        "bayesian-elm": Entry(BayesianElm, "Random hidden layer under a Bayesian linear regression"),
        "pso-bp": Entry(PsoBp, "Back-propagation network started by a particle swarm"),
        "svr": Entry(Svr, "Support vector regression with a Gaussian kernel"),
        "random-forest": Entry(RandomForest, "Random forest"),
        "xgboost": Entry(XgBoost, "Gradient-boosted trees"),
        "lstm-xgboost": _published(LstmXgBoost, "LSTM corrected by boosted trees", learning_rate=0.001),
        "lead-network": Entry(LeadNetwork, "Small quantile networks for all leads, trained together, as in auto"),
        "quantile-trees": Entry(QuantileTrees, "Boosted quantile trees with the lead as an input, as in auto"),
        "quantile-forest": Entry(QuantileForest, "Quantile regression forest that all leads share, as in auto"),
        "chronos": Entry(Chronos, "The pretrained Chronos-2, which is not trained further (extra: pretrained)"),
    },
)

BOOSTERS: Registry[Booster] = Registry(
    "booster",
    {
        "adaboost": Entry(AdaBoostR2, "AdaBoost.R2 on the learner's out-of-sample errors"),
        "adaboost-rt": Entry(AdaBoostRt, "AdaBoost.RT on the learner's out-of-sample errors"),
    },
)
