"""Before an audit runs: what to set, how long an answer will take, and how far the model fits."""
