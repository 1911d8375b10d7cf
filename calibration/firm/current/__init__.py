"""A firm's default curve as of its latest quarter, from a forecast of its cash."""
