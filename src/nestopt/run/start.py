"""Carrying out a plan: building the budget and the evidence that a run starts from."""

from dataclasses import dataclass, replace

import numpy as np

from nestopt.backends.backend import Backend
from nestopt.backends.seeds import Seeds
from nestopt.journal import Journal
from nestopt.problem.space.domain import Domain
from nestopt.run.gathering import Gathering
from nestopt.run.plan import Plan, plan_run
from nestopt.run.question import Question
from nestopt.search.budget import Budget
from nestopt.search.context import Candidate, Context, Today
from nestopt.search.evidence.designs import Design, Evidence
from nestopt.search.records import Entrant, Shortlist
from nestopt.search.stats.race import Belief
from nestopt.search.strategy import Handover


@dataclass(frozen=True)
class Start:
    """All that a run has before its first replication.

    Attributes:
        plan: What it inherits from earlier runs, and what it may spend.
        context: Its budget, and the evidence that the study already holds.
        handover: What the method takes over beside the evidence.
        first_place: The first place that no final selection of the study has used.
        left_out: How many stored replications no longer apply.
    """

    plan: Plan
    context: Context
    handover: Handover
    first_place: int
    left_out: int


def begin(question: Question, backend: Backend, seed: int, journal: Journal | None) -> Start:
    """Plan a run and load its evidence. This reads the journal, and may take long."""
    seeds = Seeds(seed)
    gathering = Gathering(question, seeds)
    if journal is None:
        plan = Plan(limit=question.settings.budget)
    else:
        plan = _read_the_study(question, journal, gathering)
    known = gathering.add_known(question.known)

    settings = question.settings
    budget = Budget(
        backend,
        plan.limit,
        question.goal.objectives[0].sign,
        settings.on_failure,
        carried=plan.carried,
        replaying=lambda: journal is not None and journal.replaying,
        scenarios=question.scenarios,
    )
    evidence = Evidence(question.goal, settings.on_failure)
    context = Context(
        domain=question.space._domain,
        budget=budget,
        evidence=evidence,
        goal=question.goal,
        confidence=settings.confidence,
        seed=seed,
        seeds=seeds,
        salt=plan.carried + known,
        known=known,
        baseline=_today(question, evidence),
        rare=settings.rare,
        deterministic=settings.deterministic,
    )
    gathering.enter_into(context)

    if plan.standing is not None:
        plan = replace(plan, standing=_in_racing_order(plan.standing, context))
    handover = Handover(
        finalists=_inherited_finalists(plan, context.domain),
        next_seed=gathering.next_seed,
        space_has_changed=plan.space_changed,
    )
    return Start(plan, context, handover, gathering.next_final_place, gathering.left_out)


def _read_the_study(question: Question, journal: Journal, gathering: Gathering) -> Plan:
    """Plan a run from its journal, and gather the stored replications that it goes on from."""
    session = journal.session
    if question.reuses_evidence:
        for block in session.earlier_blocks():
            gathering.add_block(*block)
        plan = plan_run(journal.run, session.earlier, reusable=gathering.count)
    else:
        plan = plan_run(journal.run, session.earlier, reusable=None)
        if plan.standing is not None:
            finalists = [entrant.theta for entrant in plan.standing.entrants]
            for block in session.earlier_blocks():
                gathering.add_final_selection(*block, finalists=finalists)

    if plan.limit is not None and plan.limit != question.settings.budget:
        journal.record_limit(plan.limit)
    return plan


def _today(question: Question, evidence: Evidence) -> Today | None:
    """Give the baseline a design, which joins the evidence only if it lies in the space."""
    if question.baseline is None:
        return None
    point = question.space._domain.encode(question.baseline)
    if point is None:
        return Today(question.baseline, Design.of(np.empty(0, np.int64), question.goal))
    return Today(question.baseline, evidence.enter(point))


def _inherited_finalists(plan: Plan, domain: Domain) -> list[Candidate]:
    """Turn the finalists that a plan inherits into candidates, as far as they lie in the space."""
    candidates = []
    for entrant in plan.finalists:
        point = domain.encode(entrant.theta)
        if point is not None:
            belief = Belief(entrant.mean, entrant.error, np.array(entrant.values))
            candidates.append(Candidate(point, (belief,)))
    return candidates


def _in_racing_order(shortlist: Shortlist, context: Context) -> Shortlist:
    """Restore the order of the finalists in a shortlist that was rebuilt from format 1.

    Without common seeds, a finalist's seeds follow from its position in the list. Format 1 kept
    neither that position nor the finalist's values, but the first seed that it ran gives it away.
    """
    if shortlist.common_seeds or any(entrant.values for entrant in shortlist.entrants):
        return shortlist

    def first_place(entrant: Entrant) -> int:
        point = context.domain.encode(entrant.theta)
        design = None if point is None else context.evidence.get(point.tobytes())
        return 0 if design is None else int(design.tried.min())

    return replace(shortlist, entrants=tuple(sorted(shortlist.entrants, key=first_place)))
