"""Where in time the echo lies. These stages compare the two ends, and change neither."""
