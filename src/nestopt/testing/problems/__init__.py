"""The test problems, one model a module."""
