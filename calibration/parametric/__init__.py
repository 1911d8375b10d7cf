"""Any model's parameters, fitted by least squares."""
