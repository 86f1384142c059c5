"""Cleaning a folder: finding its pairs, and sharing them among workers."""
