"""What the engines have in common."""


class Engine:
    """An inference method's settings, as a frozen dataclass."""
