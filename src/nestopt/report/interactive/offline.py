"""The interactive page as a file, which holds the answers to all that it could ask a server."""

from nestopt.journal.store import Store
from nestopt.report import frame
from nestopt.report.following import LiveSnapshot
from nestopt.report.interactive import content
from nestopt.report.interactive.document import document
from nestopt.report.interactive.explorer import Explorer, Speller
from nestopt.report.interactive.progress import Liveness, is_going, progress
from nestopt.report.interactive.watcher import study_data


def offline_page(store: Store, command: Speller | None = None) -> str:
    """Give the HTML of a page about a journal as it is now."""
    liveness = Liveness(store.path)
    liveness.check()
    snapshot = LiveSnapshot(store)
    explorer = Explorer(snapshot, command)
    sections = content.sections(snapshot, is_going(snapshot, liveness), f"as of {frame.now()}")
    state = {
        "notice": content.remark_on_format(snapshot),
        "progress": progress(snapshot, liveness),
        "study": study_data(snapshot, explorer, sections),
    }
    details = {identifier: explorer.details(identifier) for identifier in explorer.rows}
    return document(frame.title(snapshot), {"state": state, "details": details}).html
