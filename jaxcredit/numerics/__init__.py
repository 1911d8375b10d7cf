"""Special functions, quadrature and root finding. Knows no finance."""
