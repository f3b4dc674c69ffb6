"""Typed tables, relations and file readers."""
