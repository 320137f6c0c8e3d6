"""Where results go: the terminal, Prometheus and the evidence report."""
