"""What is known of patients at a given time, and what a cohort is.

The same code serves a listing's NumPy arrays, without JAX, and a simulated trial's traced ones.
"""
