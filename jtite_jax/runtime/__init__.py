"""Devices, compiled programs, tasks, saved chunks and the cluster."""
