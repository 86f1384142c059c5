"""Trains the networks from the recipes in `recipes/`: `python -m training --help`."""
