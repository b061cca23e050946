"""The denoisers and decomposers that a recipe can name."""

from wind.core.parts import Entry, Registry
from wind.decompose.base import Decomposer, Denoiser
from wind.decompose.emd import Emd, Iceemdan, TvfEmd
from wind.decompose.ssa import AdaptiveSsa, SsaDecomposer, SsaDenoiser
from wind.decompose.vmd import Vmd
from wind.decompose.wavelet import WaveletDenoiser

DENOISERS: Registry[Denoiser] = Registry(
    "denoiser",
    {
        "ssa": Entry(SsaDenoiser, "Singular spectrum analysis, keeping the largest components"),
        "wavelet": Entry(WaveletDenoiser, "Wavelet thresholding by the two-factor, hard or soft rule"),
    },
)

DECOMPOSERS: Registry[Decomposer] = Registry(
    "decomposition",
    {
        "vmd": Entry(Vmd, "Variational mode decomposition"),
        "ssa": Entry(SsaDecomposer, "Singular spectrum analysis, in groups of components"),
        "adaptive-ssa": Entry(AdaptiveSsa, "SSA with its embedding taken from the autocorrelation"),
        "emd": Entry(Emd, "Empirical mode decomposition"),
        "iceemdan": Entry(Iceemdan, "EMD averaged over copies with adaptive noise"),
        "tvf-emd": Entry(TvfEmd, "EMD by a time-varying spline filter"),
    },
)
