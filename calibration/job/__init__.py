"""`jaxcredit calibrate`: its job file, and its results."""
