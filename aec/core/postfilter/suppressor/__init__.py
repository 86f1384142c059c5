"""The residual echo suppressor: its features, its network, and the gains that they lead to."""
