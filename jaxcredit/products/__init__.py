"""Schedules, legs and contracts."""
