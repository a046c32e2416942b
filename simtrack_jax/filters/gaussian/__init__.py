"""The paper's five filters."""

RULES: dict = {}
