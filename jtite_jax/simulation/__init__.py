"""Virtual patients, the batched trial loop and the non-parametric benchmark."""
