"""BoTorch's risk measures, as a peer.

One ``SingleTaskGP`` with BoTorch's default priors models the cost as a function of the design and
the environment. So this peer is told more than nestopt is: the environment that each seed drew, and
the distribution of environments. Its risk measures cannot work without those.

It opens with 60 Sobol designs. Each later batch has 4 designs, chosen one after another by
``qLogNoisyExpectedImprovement`` under ``CVaR`` or ``WorstCase``. Each design is run in every
scenario, or in 5 drawn environments. The answer minimises the risk of the posterior mean over the
whole space, on 1,000 drawn environments.
"""

import warnings
from itertools import count

import numpy as np
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.acquisition.risk_measures import CVaR, WorstCase
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import AppendFeatures
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.optimize import minimize
from scipy.stats import qmc

OPENING = 60
DESIGNS_IN_A_BATCH = 4
DRAWS_OF_A_DESIGN = 5
ENVIRONMENTS_TO_ACQUIRE = 30
ENVIRONMENTS_TO_ANSWER = 1000
BASELINE_DESIGNS = 4
POSTERIOR_SAMPLES = 64


class Peer:
    """One run on a problem. BoTorch maximises, so it is given the negated costs."""

    def __init__(self, problem, seed):
        torch.set_num_threads(1)
        torch.manual_seed(seed)
        self._problem = problem
        self._seed = seed
        self._seeds = count(1_000_000 * (seed + 1))
        self._inputs = []
        self._rewards = []
        self._all_environments = self._environments(ENVIRONMENTS_TO_ANSWER)
        self._lowest = self._all_environments.min(axis=0)
        self._ranges = np.ptp(self._all_environments, axis=0)

    def solve(self, budget):
        problem = self._problem
        opening = qmc.Sobol(problem.dimensions, rng=self._seed).random(OPENING)
        for number, x in enumerate(opening):
            environments = self._environments(1)
            self._run(x, environments[number % len(environments)])
        while len(self._rewards) < budget:
            for x in self._acquire(self._fit()):
                for w in self._environments(DRAWS_OF_A_DESIGN)[: budget - len(self._rewards)]:
                    self._run(x, w)
        return self._answer(self._fit())

    def _environments(self, draws):
        if self._problem.level is None:
            return self._problem.environments
        return np.array([self._problem.environment(next(self._seeds)) for _ in range(draws)])

    def _scaled(self, environments):
        return (environments - self._lowest) / self._ranges

    def _run(self, x, w):
        self._inputs.append(np.append(x, self._scaled(w)))
        self._rewards.append(-self._problem.cost(x, w, next(self._seeds)))

    def _fit(self):
        features = torch.tensor(self._scaled(self._environments(ENVIRONMENTS_TO_ACQUIRE)))
        model = SingleTaskGP(
            torch.tensor(np.array(self._inputs)),
            torch.tensor(self._rewards)[:, None],
            input_transform=AppendFeatures(features),
        )
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        return model

    def _risk_measure(self, environments):
        if self._problem.level is None:
            return WorstCase(n_w=environments)
        return CVaR(alpha=self._problem.level, n_w=environments)

    def _mean_risk(self, model, environments):
        """Give a function from a design to the risk measure of its posterior mean."""
        inputs = model.train_inputs[0]
        with torch.no_grad():
            covariance = model.covar_module(inputs).to_dense()
            covariance += model.likelihood.noise * torch.eye(len(inputs))
            residuals = model.train_targets - model.mean_module(inputs)
            weights = torch.linalg.solve(covariance, residuals)
        measure = self._risk_measure(len(environments))

        def reward(x):
            points = torch.cat([x.expand(len(environments), -1), environments], dim=1)
            means = model.covar_module(points, inputs).to_dense() @ weights
            return measure(means[None, :, None]).squeeze()

        return reward

    def _best_designs(self, reward, number):
        designs = np.unique(np.array(self._inputs)[:, : self._problem.dimensions], axis=0)
        designs = torch.tensor(designs)
        with torch.no_grad():
            rewards = torch.stack([reward(x) for x in designs])
        return designs[rewards.topk(number).indices]

    def _acquire(self, model):
        environments = model.input_transform.feature_set
        acquisition = qLogNoisyExpectedImprovement(
            model,
            X_baseline=self._best_designs(self._mean_risk(model, environments), BASELINE_DESIGNS),
            sampler=SobolQMCNormalSampler(torch.Size([POSTERIOR_SAMPLES])),
            objective=self._risk_measure(len(environments)),
            prune_baseline=False,
        )
        dimensions = self._problem.dimensions
        designs, _ = optimize_acqf(
            acquisition,
            bounds=torch.tensor([[0.0] * dimensions, [1.0] * dimensions], dtype=torch.float64),
            q=DESIGNS_IN_A_BATCH,
            num_restarts=2,
            raw_samples=32,
            options={"maxiter": 20, "sample_around_best": True},
            sequential=True,
            retry_on_optimization_warning=False,
        )
        return designs.numpy()

    def _answer(self, model):
        reward = self._mean_risk(model, torch.tensor(self._scaled(self._all_environments)))

        def loss_and_slope(x):
            design = torch.tensor(x, requires_grad=True)
            loss = -reward(design)
            [slope] = torch.autograd.grad(loss, design)
            return loss.item(), slope.numpy()

        bounds = [(0, 1)] * self._problem.dimensions
        found = [
            minimize(loss_and_slope, start.numpy(), jac=True, bounds=bounds)
            for start in self._best_designs(reward, BASELINE_DESIGNS)
        ]
        return min(found, key=lambda each: each.fun).x


def solve(problem, budget, seed):
    """Give BoTorch's answer."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Peer(problem, seed).solve(budget)
