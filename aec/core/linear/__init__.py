"""The linear stage: an adaptive filter and its adaptation control. It gives one `Frame` for each hop."""
