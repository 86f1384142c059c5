"""Finding out why a stream's echo stays in: a delay out of reach, a wrong rate, or a wrong type of sample."""
