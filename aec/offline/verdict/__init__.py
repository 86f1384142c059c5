"""Judging a result by the signals alone: does it still follow the far end, and is the talker still there?"""
