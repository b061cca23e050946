"""The two attention networks among the rivals: the Temporal Fusion Transformer and the Informer."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from wind.models.neural.heads import LeadOutput, lead_inputs
from wind.models.neural.layers import INPUT_LIMIT, Convolution, Dropout, history, read_size
from wind.models.neural.shape import Shape


class _Gate(nn.Module):
    """LayerNorm(skip + GLU(x)), by which the network can pass over a part that it does not need."""

    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        self.path = nn.Sequential(Dropout(dropout), nn.Linear(width, 2 * width), nn.GLU())
        self.norm = nn.LayerNorm(width)

    def forward(self, values: Tensor, skip: Tensor) -> Tensor:
        return self.norm(skip + self.path(values))


class _GatedResidual(nn.Module):
    """GRN(a, c) = LayerNorm(a + GLU(W1 ELU(W2 a + W3 c))) (Lim et al. 2021)."""

    def __init__(self, width: int, dropout: float) -> None:
        super().__init__()
        self.first = nn.Linear(width, width)
        self.second = nn.Linear(width, width)
        self.gate = _Gate(width, dropout)

    def forward(self, values: Tensor, context: Tensor | float = 0.0) -> Tensor:
        return self.gate(self.second(functional.elu(self.first(values) + context)), values)


class _Selection(nn.Module):
    """Embeds each variable, and sums them with softmax weights that depend on all of them and on the context."""

    def __init__(self, variables: int, width: int, dropout: float) -> None:
        super().__init__()
        self.slopes, self.levels = (nn.Parameter(scale * torch.randn(variables, width)) for scale in (0.5, 0.3))
        self.read = nn.Linear(variables, width)
        self.weigh = nn.Linear(width, variables)
        self.refine = _GatedResidual(width, dropout)

    def forward(self, values: Tensor, context: Tensor | float = 0.0) -> Tensor:
        weights = self.weigh(functional.elu(self.read(values) + context)).softmax(dim=-1)
        return self.refine((weights * values) @ self.slopes + weights @ self.levels)


class FusionTransformer(nn.Module):
    """Variable selection, an LSTM over the lags and on over the leads, static enrichment, and masked attention."""

    def __init__(self, shape: Shape, width: int, heads: int, dropout: float) -> None:
        super().__init__()
        self.heads = heads
        self.select_static = _Selection(shape.static + 1, width, dropout)
        self.select_past = _Selection(read_size(shape)[1], width, dropout)
        self.select_future = _Selection(shape.future + 1, width, dropout)
        self.contexts = nn.Linear(width, 4 * width)
        self.encoder, self.decoder = (nn.LSTM(width, width, batch_first=True) for _ in range(2))
        self.enrich = _GatedResidual(width, dropout)
        self.feed = _GatedResidual(width, dropout)
        self.queries = nn.Linear(width, width)
        self.keys = nn.Linear(width, width)
        self.values = nn.Linear(width, width // heads)
        self.merge = nn.Linear(width // heads, width)
        self.gates = nn.ModuleList(_Gate(width, dropout) for _ in range(3))
        self.output = LeadOutput(width, shape)

    def forward(self, past: Tensor, static: Tensor, future: Tensor) -> Tensor:
        static = functional.pad(static.clamp(-INPUT_LIMIT, INPUT_LIMIT), (0, 1), value=1.0)
        selecting, enriching, *state = self.contexts(self.select_static(static))[:, None].chunk(4, dim=2)
        before = self.select_past(history(past), selecting)
        after = self.select_future(lead_inputs(future), selecting)
        encoded, memory = self.encoder(before, tuple(part.transpose(0, 1).contiguous() for part in state))
        local = self.gates[0](torch.cat([encoded, self.decoder(after, memory)[0]], 1), torch.cat([before, after], 1))
        enriched = self.enrich(local, enriching)
        lags = before.shape[1]
        attended = self.gates[1](self._attend(enriched, lags), enriched[:, lags:])
        return self.output(self.gates[2](self.feed(attended), local[:, lags:]))

    def _attend(self, steps: Tensor, lags: int) -> Tensor:
        """Each lead attends to the steps up to itself. The heads share their values, so their weights are averaged."""
        queries = _split(self.queries(steps[:, lags:]), self.heads)
        keys = _split(self.keys(steps), self.heads)
        scores = queries @ keys.mT / math.sqrt(keys.shape[-1])
        later = torch.ones(scores.shape[-2:], dtype=torch.bool, device=steps.device).triu(lags + 1)
        return self.merge(scores.masked_fill(later, -math.inf).softmax(dim=-1).mean(dim=1) @ self.values(steps))


def _split(values: Tensor, heads: int) -> Tensor:
    """(rows, steps, width) as (rows, heads, steps, width / heads)."""
    return values.unflatten(2, (heads, -1)).transpose(1, 2)


def sparse_attention(queries: Tensor, keys: Tensor, values: Tensor, factor: int) -> Tensor:
    """ProbSparse attention on (rows, heads, steps, width) (Zhou et al. 2021).

    Only the ``factor`` ln(steps) queries with the largest M(q) = max_k(q.k) - mean_k(q.k) attend; the rest get the
    mean of the values. M is taken over as many keys, evenly spaced and not drawn, so that a forecast repeats.
    """
    steps = keys.shape[2]
    count = min(steps, max(1, factor * math.ceil(math.log(steps))))
    sampled = queries @ keys[:, :, torch.linspace(0, steps - 1, count, device=keys.device).long()].mT
    active = (
        (sampled.amax(dim=3) - sampled.mean(dim=3))
        .topk(count, dim=2)
        .indices[..., None]
        .expand_as(values[:, :, :count])
    )
    attended = functional.scaled_dot_product_attention(queries.gather(2, active), keys, values)
    return values.mean(dim=2, keepdim=True).expand_as(values).scatter(2, active, attended)


class _Block(nn.Module):
    """Sparse self-attention, or full attention to a ``memory``, and then a feed-forward layer."""

    def __init__(self, width: int, heads: int, factor: int, dropout: float) -> None:
        super().__init__()
        self.heads = heads
        self.factor = factor
        self.queries = nn.Linear(width, width)
        self.pairs = nn.Linear(width, 2 * width)
        self.merge = nn.Sequential(nn.Linear(width, width), Dropout(dropout))
        self.feed = nn.Sequential(nn.Linear(width, 2 * width), nn.GELU(), nn.Linear(2 * width, width), Dropout(dropout))
        self.norms = nn.ModuleList(nn.LayerNorm(width) for _ in range(2))

    def forward(self, steps: Tensor, memory: Tensor | None = None) -> Tensor:
        pairs = self.pairs(steps if memory is None else memory).chunk(2, dim=2)
        queries, keys, values = (_split(part, self.heads) for part in (self.queries(steps), *pairs))
        if memory is None:
            attended = sparse_attention(queries, keys, values, self.factor)
        else:
            attended = functional.scaled_dot_product_attention(queries, keys, values)
        steps = self.norms[0](steps + self.merge(attended.transpose(1, 2).flatten(2)))
        return self.norms[1](steps + self.feed(steps))


class _Distil(nn.Module):
    """A convolution, ELU and a max-pooling that halves the steps."""

    def __init__(self, width: int, steps: int) -> None:
        super().__init__()
        self.convolution = Convolution(width, width, 3, steps)

    def forward(self, steps: Tensor) -> Tensor:
        return functional.max_pool1d(functional.elu(self.convolution(steps)).mT, 3, 2, 1).mT


class InformerNetwork(nn.Module):
    """An encoder that distils the lags, and a decoder that fills in all leads at once behind the newer half of them."""

    def __init__(self, shape: Shape, width: int, heads: int, layers: int, factor: int, dropout: float) -> None:
        super().__init__()
        lags, channels = read_size(shape)
        self.on_past = Convolution(channels, width, 3, lags)
        self.on_future = nn.Linear(shape.future + 1, width)
        self.on_static = nn.Linear(shape.static + 1, width, bias=False)
        self.positions = nn.Parameter(0.5 * torch.randn(lags, width))
        self.encoder = nn.Sequential(_Block(width, heads, factor, dropout))
        for depth in range(layers - 1):
            self.encoder.extend([_Distil(width, max(1, lags >> depth)), _Block(width, heads, factor, dropout)])
        self.among_leads, self.to_history = (_Block(width, heads, factor, dropout) for _ in range(2))
        self.output = LeadOutput(width, shape)

    def forward(self, past: Tensor, static: Tensor, future: Tensor) -> Tensor:
        context = self.on_static(functional.pad(static.clamp(-INPUT_LIMIT, INPUT_LIMIT), (0, 1), value=1.0))[:, None]
        before = self.on_past(history(past)) + self.positions + context
        steps = torch.cat([before[:, before.shape[1] // 2 :], self.on_future(lead_inputs(future)) + context], dim=1)
        return self.output(self.to_history(self.among_leads(steps)[:, -future.shape[1] :], self.encoder(before)))
