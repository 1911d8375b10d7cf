"""The P&L between two days, by cause."""
