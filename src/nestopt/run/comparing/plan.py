"""A comparison with every part of it checked against the others. Nothing runs here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from nestopt._support.checks import check_integer
from nestopt._support.paths import check_path
from nestopt.backends.seeds import fresh_seed
from nestopt.errors import ArgumentError
from nestopt.journal.comparisons import read_idle
from nestopt.journal.history import History
from nestopt.problem.goals import Goal, Limit
from nestopt.problem.scenarios import Scenario
from nestopt.problem.space import Space
from nestopt.problem.space.values import identity
from nestopt.problem.theta import Theta
from nestopt.records import Direction
from nestopt.result.comparison.records import Compared, Sweep
from nestopt.run.comparing.lineup import Lineup, answers_of, vectors_in
from nestopt.run.comparing.sweeps import add_sweep
from nestopt.run.goals import baseline_of
from nestopt.run.question import Question
from nestopt.run.settings import Settings

#: All replications are held in memory, so they are bounded.
MOST_REPLICATIONS = 10**7

# The settings of a study that do not concern a comparison.
_OF_A_SEARCH = ("baseline", "budget", "time_limit", "method", "known", "on_iteration", "progress")


@dataclass(frozen=True)
class Plan:
    """A comparison that is ready to run.

    Attributes:
        question: Its settings and its goal. Its space is the user's, or else ``catalogue``.
        designs: The designs, with no figures yet. Two may have the same values.
        catalogue: A space of just the distinct designs.
        replications: The number of seeds.
        seed: The seed from which those follow.
        is_default_seed: Whether the user has left that seed to the journal.
        has_been_seen: Whether the user may have picked designs by an earlier comparison's figures.
        sweep: The sweep, if there is one.
        outliers: The largest rare outcome that the study has seen in a measure, by its text.
        caveats: What the user should know of the study's answer.
    """

    question: Question
    designs: Sequence[Compared]
    catalogue: Space
    replications: int
    seed: int
    is_default_seed: bool
    has_been_seen: bool
    sweep: Sweep | None
    outliers: Mapping[str, float]
    caveats: tuple[str, ...]

    @property
    def total(self) -> int:
        """How many replications it takes in all."""
        return self.catalogue.size * self.replications * self.question.goal.round_size


def history_of(journal: object) -> History:
    """Read what a journal holds, which is nothing if there is none."""
    return History() if journal is None else read_idle(check_path("journal", journal))


def settings_of_study(history: History, given: Mapping[str, Any]) -> dict[str, Any]:
    """Complete the settings that a user has ``given`` with those of a journal's latest run."""
    run = history.latest
    if run is None:
        return dict(given)
    terms = run.terms
    names = "confidence", "rare", "on_failure", "deterministic", "baseline"
    settings = {name: terms[name] for name in names if terms.get(name) is not None}
    settings |= vars(history.labels)
    if terms.get("scenarios"):
        stored = terms["scenarios"]
        settings["scenarios"] = {name: Scenario(values, weight) for name, values, weight in stored}
    settings["limits"] = [Limit(*limit) for limit in terms.get("limits") or ()]

    sign = 1 if terms["direction"] == "minimize" else -1
    signs = dict(terms.get("objectives") or [("value", sign)])
    if "objective" in given:
        settings["direction"] = given.get("direction") or _direction_for(given["objective"], signs)
        if [given["objective"]] != list(signs):
            # The label and the unit of the study's objective do not fit another one.
            for key in "labels", "units":
                settings[key] = {k: v for k, v in settings[key].items() if k != "objective"}
    elif len(signs) > 1:
        settings["minimize"] = [text for text in signs if signs[text] > 0]
        settings["maximize"] = [text for text in signs if signs[text] < 0]
    else:
        [settings["objective"]] = signs
        settings["direction"] = terms["direction"]
    return settings | dict(given)


def _direction_for(objective: object, signs: Mapping[str, int]) -> Direction:
    """Give the direction of an objective, from the ``signs`` of those that a study has."""
    if isinstance(objective, str) and objective in signs:
        return "minimize" if signs[objective] > 0 else "maximize"
    if min(signs.values()) < 0:
        raise ArgumentError(
            f"The study maximizes, and {objective!r} is not its objective, so it is not clear "
            f'which way is better. Give direction="minimize" or direction="maximize".'
        )
    return "minimize"


def plan_comparison(
    designs: Sequence[tuple[str, Theta]],
    replications: object,
    sweep: object,
    space: Space | None,
    seed: object,
    keywords: Mapping[str, Any],
    history: History,
) -> Plan:
    """Check a comparison.

    Args:
        designs: The name and the values of each of the user's designs.
        replications: The number of seeds, as the user gave it.
        sweep: The sweep as the user gave it, or None.
        space: The space, if there is one.
        seed: The seed that the user gave the comparison itself, or None.
        keywords: The settings of the study, as ``Search`` takes them.
        history: What its journal holds.
    """
    _check_space(space, history)
    settings = _settings_of(keywords)
    lineup = Lineup(space, answers_of(history))
    for name, values in designs:
        lineup.add(name, values)
    baseline = keywords.get("baseline")
    lineup.add_those_of_the_study(baseline_of(baseline, space) if space else baseline)
    swept = None if sweep is None else add_sweep(lineup, sweep)
    _check_there_are_two(lineup.designs, history)

    catalogue = _catalogue_of(lineup.designs, history)
    question = Question.of(settings, space or catalogue)
    chosen_seed = _seed_for(seed, settings, history)
    plan = Plan(
        question=question,
        designs=lineup.designs,
        catalogue=catalogue,
        replications=_seed_count(replications, settings),
        seed=chosen_seed,
        is_default_seed=seed is None,
        has_been_seen=_has_been_seen(catalogue, chosen_seed, history),
        sweep=swept,
        outliers=_outliers_of(history),
        caveats=_caveats(question.goal, history),
    )
    if plan.total > MOST_REPLICATIONS:
        raise ArgumentError(
            f"A comparison may run {MOST_REPLICATIONS:,} replications in all, not {plan.total:,}. "
            f"Ask for fewer."
        )
    return plan


def _check_space(space: object, history: History) -> None:
    if not isinstance(space, Space | None):
        raise ArgumentError(f"space must be a Space, not {type(space).__name__}.")
    run = history.latest
    if space is None and run is not None and run.terms["space"].get("derived"):
        raise ArgumentError(
            "The study has derived values, which only its space can work out. Give it as space."
        )


def _settings_of(keywords: Mapping[str, Any]) -> Settings:
    own = {name: value for name, value in keywords.items() if name not in _OF_A_SEARCH}
    if own.get("confidence") is None:
        # A study may do without a final selection, but a comparison always has intervals.
        own.pop("confidence", None)
    return Settings(**own, budget=MOST_REPLICATIONS)


def _check_there_are_two(designs: Sequence[Compared], history: History) -> None:
    if len(designs) < 2:
        why = "" if history.best_design else ", and there is no answer of a study to add"
        raise ArgumentError(
            f"A comparison needs at least two designs. This one has {len(designs)}{why}. Give "
            f"another design, or a sweep."
        )


def _catalogue_of(designs: Sequence[Compared], history: History) -> Space:
    distinct = {identity(design.theta): design.theta for design in designs}
    first, *others = distinct.values()
    vectors = list(vectors_in(first, others))
    if history.latest is not None:
        # The journal knows which lists are vectors, and which are orders or choices.
        vectors = [name for name in vectors if name in (history.latest.terms.get("lengths") or ())]
    return Space.of([first, *others], vectors)


def _seed_count(replications: object, settings: Settings) -> int:
    if replications is None and not settings.deterministic:
        raise ArgumentError(
            "replications is missing. Say how many to run of each design, such as 30."
        )
    count = 1 if replications is None else check_integer("replications", replications, 1)
    return 1 if settings.deterministic else count


def _seed_for(given: object, settings: Settings, history: History) -> int:
    """Choose the seed. The comparisons of a journal share one, so that they share replications."""
    run = history.latest
    of_the_run = None if run is None else run.terms["seed"]
    candidates = [given, history.comparison_seed, of_the_run, settings.seed]
    if settings.deterministic:
        # With the run's seed, the journal answers for the designs that the search has run.
        candidates.insert(0, of_the_run)
    seed = next((seed for seed in candidates if seed is not None), None)
    return fresh_seed() if seed is None else check_integer("seed", seed, 0)


def _has_been_seen(catalogue: Space, seed: int, history: History) -> bool:
    """Tell whether the user may have picked designs by their luck on these very seeds.

    That takes an earlier comparison with a design that is here again, and is not the study's own.
    A repeat of just the same designs has picked none.
    """
    for earlier in history.comparisons:
        again = [design for design in earlier.designs if design.theta in catalogue]
        is_a_repeat = len(again) == len(earlier.designs)
        has_picked = any(not (design.is_answer or design.is_baseline) for design in again)
        if earlier.seed == seed and has_picked and not is_a_repeat:
            return True
    return False


def _outliers_of(history: History) -> Mapping[str, float]:
    result = history.latest.result if history.latest else None
    return result.tails.largest if result and result.tails else {}


def _caveats(goal: Goal, history: History) -> tuple[str, ...]:
    run = history.latest
    if run is None:
        return ()
    if not run.finished:
        return ("The study has not finished, so it has no answer yet.",)
    asked = goal.terms() | {"scenarios": goal.scenarios.terms()}
    if run.differs_in(asked) - {"indifferences"}:
        return ("The answer was found with other objectives, limits or scenarios than these.",)
    return ()
