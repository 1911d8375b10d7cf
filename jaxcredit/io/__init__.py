"""Job files, tables and reports."""
