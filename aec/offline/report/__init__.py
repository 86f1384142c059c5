"""What a run did, as findings in words and as a page."""
