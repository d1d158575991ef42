"""The surrogate's tuned settings, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The sizes and the priors of the Gaussian processes."""

    # Which evidence a model uses

    #: A model is fitted to this many rows, and has this many inducing designs, plus the next.
    base_size: int = 70
    #: The size grows by this for each variable, since more variables need more data.
    size_per_variable: int = 12
    #: This many of the best designs are never dropped, so that no leader is forgotten.
    elite_designs: int = 12
    #: This share of a subset is kept for each of the best, the newest and those that lie far off.
    #: On a front, as large a share of the picks and of the steps explores.
    reserved_share: float = 0.25
    #: A design of rank r, from 0 to 1, is sampled with weight 1 / (r + this).
    rank_offset: float = 0.3
    #: Without noise the weight is 1 / r to this power, since poor designs then say almost nothing.
    noiseless_rank_power: float = 3
    #: This share of the designs counts as good. With less, noise makes the coordinates collapse.
    good_share: float = 0.7

    # Inputs

    #: The coordinates keep this share of the variance of all designs, so they cannot flatten.
    min_spread: float = 0.02
    #: A positive range of a decade or more starts this far towards a logarithmic scale.
    log_scale_prior: float = 0.75
    #: The standard deviation of the priors on the bends, and on the logs of the length scales.
    shape_prior_sd: float = 0.8
    #: This gives a choice about the weight of a standardised number.
    choice_scale: float = 1.2
    #: Standard values this near to the centre cover the middle half of a cosine's period.
    cosine_window: float = 2.5

    # Kernels

    #: The rates of the long-, middle- and short-range RBF kernels. Each is a whole multiple of
    #: the one before, so that it can be computed as a power of it.
    rbf_rates: tuple[float, float, float] = (0.4, 2.0, 8.0)
    #: The prior degrees of freedom of each kernel, so that a few data cannot rule one out.
    weight_prior: float = 0.1
    #: Selection bias inflates the short-range kernel weights, so they are penalised by this factor.
    selection_bias_penalty: float = 1.2
    #: The model's error at a poor design may be up to this share of its squared latent value.
    max_misfit: float = 0.2

    # The output warp

    #: The standard deviation of the priors on the warp's two log parameters.
    warp_prior_sd: float = 2.75
    #: On a front, that rise is at least this share of the front's span. Otherwise the noise of an
    #: objective that is often 0 vanishes there, and a lucky 0 passes for exact.
    min_noise_doubling: float = 0.3
    #: The warp's scale is at most this many times that rise, or noisy poor designs swamp the fit.
    max_warp_scale: float = 10
    #: Noise is never taken to explain a difference of this many of its standard deviations.
    gross_deviations: float = 8
    #: A gap this many times the range of all values below it is a penalty, and is cut off.
    cliff_ratio: float = 300

    # Limited outputs that are mostly on a floor, such as chances

    #: What this share of the designs show is no accident, as when they tie at the least value.
    common_share: float = 0.1
    #: A tolerance that no design has to spare is narrowed to a share of the room in this range.
    narrowed_share: tuple[float, float] = (0.1, 0.5)
    #: A few events are no evidence that the odds are the same everywhere. So these are the least
    #: standard deviations of the log odds in the linear and in the long-range kernel.
    least_log_odds_deviations: tuple[float, float] = (3.0, 1.0)
    #: The rougher kernels could explain a single rare event, so they are penalised by this factor.
    roughness_penalty: float = 3.0

    # Noise

    #: Fewer rows than this say too little about the noise. The prior that all designs' noise has
    #: one shape counts for as many seeds in the tail.
    min_rows_for_noise: int = 20
    #: The fitted noise is at least this share of the variance that repeats have shown.
    min_noise_share: float = 0.7
    #: At least this share of the noise never cancels on one seed, or slopes are read too near.
    min_own_noise: float = 0.03
    #: The prior that noise is the same everywhere counts for this many residuals: at middle range,
    #: and at short range. With less, the estimate follows outliers.
    noise_factor_priors: tuple[float, float] = (30, 10)
    #: With more skewed residuals than this, the noise is not estimated at short range.
    max_skewness: float = 0.7


TUNING = Tuning()
