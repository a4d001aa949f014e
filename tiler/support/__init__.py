"""What every layer may use: diagnostics, source text, the cache, worker processes and parser tables."""
