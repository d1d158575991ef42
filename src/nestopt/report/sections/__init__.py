"""The parts of the page, each made from a survey of the journal."""
