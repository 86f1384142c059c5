"""What follows the linear stage. `chain.py` has their order and their contract."""
