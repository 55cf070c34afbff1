"""What is known about a set of estimates: their covariance, intervals and diagnostics."""
