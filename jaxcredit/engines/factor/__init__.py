"""Engines that integrate over a factor, given which names default independently."""
