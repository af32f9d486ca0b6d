"""Seeing a flight: the HTML report, figures, animations and bags."""
