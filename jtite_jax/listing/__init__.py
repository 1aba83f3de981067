"""A file becomes patient records. No JAX."""
