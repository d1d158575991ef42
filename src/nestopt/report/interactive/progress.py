"""Whether a study's run is going on, and the section of the page that says how far it has come."""

import time
from contextlib import suppress
from pathlib import Path

from nestopt.journal.pulse import STALE_SECONDS, Pulse, Reading, read_pulse
from nestopt.journal.schema import FORMAT
from nestopt.report.markup import Html, facts, note, tag
from nestopt.report.sections.study import usage
from nestopt.report.snapshot import Snapshot

# The answer so far has a section of its own.
_SAID_ELSEWHERE = ("Best so far",)


class Liveness:
    """Watches a journal's pulse.

    The run's clock may differ from this machine's. So it dates only the first pulse that is seen,
    and any later one is dated by when it appeared.
    """

    def __init__(self, journal: Path) -> None:
        self._journal = journal
        self._pulse: Pulse | None = None
        self._last_beat = 0.0

    def check(self) -> None:
        """Read the pulse again. One that is half written leaves things as they were."""
        with suppress(ValueError):
            pulse = read_pulse(self._journal)
            if pulse is not None and pulse != self._pulse:
                age = max(0.0, time.time() - pulse.time) if self._pulse is None else 0.0
                self._last_beat = time.monotonic() - age
            self._pulse = pulse

    @property
    def is_silent(self) -> bool:
        """Whether a run has left a pulse that no longer beats."""
        return self._pulse is not None and time.monotonic() - self._last_beat > STALE_SECONDS

    @property
    def reading(self) -> Reading | None:
        """How the run is doing, or None unless one is going on."""
        return None if self._pulse is None or self.is_silent else self._pulse.reading


def is_going(snapshot: Snapshot, liveness: Liveness) -> bool | None:
    """Tell whether the run is at work. An earlier release has no pulse, so then nobody knows."""
    if liveness.reading is not None:
        return True
    return None if snapshot.run.format < FORMAT else False


def progress(snapshot: Snapshot, liveness: Liveness) -> dict[str, Html]:
    """Give the state of the run as a badge, and the section with its figures, by their ids.

    For as long as the run goes on, those are the figures of its panel.
    """
    state, colour, remark = _state(snapshot, liveness)
    badge = tag("span", state, style=f"badge {colour}")
    parts = [tag("h2", "Progress", badge)]
    if remark:
        parts.append(note(remark))
    figures = usage(snapshot)
    reading = liveness.reading
    if reading is not None and reading.words:
        if reading.share is not None:
            parts.append(_bar(reading.share))
        live = {key: text for key, text in reading.words.items() if key not in _SAID_ELSEWHERE}
        # The panel's line on the workers counts the workers that have failed.
        tried = {"Designs tried": figures["Designs tried"], "Failures": figures["Failed"]}
        figures = live | tried
    parts.append(facts(figures.items(), "outputs"))
    return {"run-state": badge, "progress": tag("section", *parts, style="card")}


def _bar(share: float) -> Html:
    return Html(f'<progress aria-label="Share used" value="{share:.4f}"></progress>')


def _state(snapshot: Snapshot, liveness: Liveness) -> tuple[str, str, str]:
    """Give a word for the state of the run, its colour, and what a person may want to know."""
    going_on = "Its work is saved, and starting it again goes on from there."
    if liveness.reading is not None:
        return "Paused" if liveness.reading.is_paused else "Running", "main", ""
    if snapshot.run.finished:
        return "Finished", "best", ""
    if liveness.is_silent:
        cause = "The run has fallen silent. It was probably killed, or its machine is asleep."
        return "No sign of life", "warning", f"{cause} {going_on}"
    if snapshot.result is not None:
        return "Stopped", "warning", f"The run was stopped before its end. {going_on}"
    if is_going(snapshot, liveness) is None:
        return "Not finished", "warning", "An earlier release does not say if its run is going on."
    cause = "The run ended early, as after an error, or it waits to be told results."
    return "Not running", "warning", f"{cause} {going_on}"
