"""Readers: from people's own files and tables to a `Dataset`."""
