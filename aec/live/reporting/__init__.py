"""What a session shows of itself: levels, findings, notices and recordings."""
