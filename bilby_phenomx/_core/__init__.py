"""Helpers for every part of the package. They import no other part but `errors`."""
