"""The surrogate: a Gaussian process for each measure of the goal. It knows no budget and no run.

Start with ``model.py``, which answers the search's questions, and ``learning.py``, which fits it.
Every value here is a loss, so less is better. It is in its measure's unit: the indifference, or a
limit's tolerance.

    observations.py      the evidence as rows
    linearization.py     the rows' values of arithmetic on means, such as a ratio
    distributions.py     those of deviations, quantiles and tails; influence.py has their formulas
    regression.py        the further processes, of location and scale, that those need
    floors.py            limited outputs that are mostly 0, such as chances
    preparation.py       one measure's rows, made ready to fit
    inputs.py, warps.py  the transforms of the designs and of the output
    kernels.py, noise.py the covariances of the signal and of the noise
    subsets.py           which rows and designs a large model uses
    hyperparameters.py   what is fitted; weights.py and fitting.py fit it
    posterior.py         conditioning on every row
    gaussian_process.py  all of that for one measure
    fitter.py            fits one such process, going on from the last
    scenarios/           the same over designs and scenarios; process.py is what both offer
    ranking.py           how designs stand on all the measures at once
"""
