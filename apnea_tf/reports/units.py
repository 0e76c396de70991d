"""Figures as a reader sees them."""


def duration(minutes: int) -> str:
    """Such as "7 h 05 min"."""
    hours, minutes = divmod(minutes, 60)
    if hours >= 48:
        return f"{hours // 24} days {hours % 24} h"
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"


def percent(fraction: float | None) -> str:
    """Such as "83%"."""
    return "n/a" if fraction is None else f"{fraction:.0%}"
