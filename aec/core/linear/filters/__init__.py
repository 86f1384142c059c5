"""The adaptive filters: the paper's update, in each bin and in the time domain."""
