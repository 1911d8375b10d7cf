"""Calendars, day counts and rolls, in plain Python."""
