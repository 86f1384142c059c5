"""What follows the filter: a network that removes the echo that is left, with its inputs and weights."""
