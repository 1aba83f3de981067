"""Virtual patients, batching, devices, the results folder and the cluster."""
