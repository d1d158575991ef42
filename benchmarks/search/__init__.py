"""How often a search finds a good design, beside its peers."""
