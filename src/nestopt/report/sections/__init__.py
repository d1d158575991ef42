"""The parts of the page, each made from a snapshot of the journal."""
