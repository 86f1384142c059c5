"""Simulated calls whose truth is known: the sounds, the rooms and devices that they pass, and how they meet."""
