"""What the post-filters' networks share: layers, bands and the noise floor."""
